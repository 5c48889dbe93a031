//! Finds the mapfiles that lie beside an image, gives it the holes of the one that fits, and reports those that cannot be used.

use std::cmp::Reverse;
use std::sync::Arc;

use foldhash::HashMap;

use super::node::SNIFF_BYTES;
use super::wrapper::{unwrap_all, without_extension};
use super::{Child, ChildKind, Node, split_extension, wrapper_by_name, wrapper_of};
use crate::diagnostics::{Code, ErrorKind, Finding, Result};
use crate::source::{Access, ByStem, Context, MAX_BYTES, Mapfile, Method, Neighbour, Source, Start, text};

/// The mapfiles that may describe one image.
pub struct Mapfiles<'a> {
    named: Option<&'a Mapfile>,
    image: Option<&'a Node>,
    beside: Vec<Arc<Neighbour>>,
}

impl<'a> Mapfiles<'a> {
    /// The mapfile that the user has `named`, or else those that lie beside the `image`.
    pub fn of(named: Option<&'a Mapfile>, image: Option<&'a Node>) -> Self {
        Self { named, image, beside: image.filter(|_| named.is_none()).map_or(Vec::new(), mapfiles_of) }
    }

    fn usable(&self) -> impl Iterator<Item = &Mapfile> {
        self.named.into_iter().chain(self.beside.iter().filter_map(|neighbour| neighbour.mapfile.as_ref().ok()))
    }

    fn fit(&self, length: u64) -> bool {
        self.usable().any(|mapfile| mapfile.mismatch(length).is_none())
    }

    /// Whether the image may lack bytes.
    pub fn may_have_holes(&self) -> bool {
        self.beside.iter().any(|neighbour| !neighbour.mapfile.as_ref().is_ok_and(|mapfile| mapfile.lost_bytes() == 0))
    }

    /// Takes the wrappers off `file`, and gives it its holes. ddrescue may have copied a compressed file, or the image
    /// may have been compressed afterwards: the mapfile's size tells which.
    pub fn unpack(&self, file: Source, context: &Context) -> Result<(Source, Vec<Method>)> {
        let length = file.len();
        if self.usable().next().is_some()
            && !self.usable().any(|mapfile| mapfile.ends_at(length))
            && wrapper_of(file.head()).is_some()
        {
            let (image, wrappers) = unwrap_all(file.clone(), context)?;
            if self.fit(image.len()) || self.named.is_none() && !self.fit(length) {
                return Ok((self.apply(image, context), wrappers));
            }
        }
        unwrap_all(self.apply(file, context), context)
    }

    /// Gives `image` the holes of the mapfile that was named, or of the best one that fits.
    pub fn apply(&self, image: Source, context: &Context) -> Source {
        if let Some(mapfile) = self.named {
            if let Some(mismatch) = mapfile.mismatch(image.len()) {
                let name = &mapfile.location;
                context.report(Finding::harmless(
                    Code::BadMapfile,
                    format!("{name} may be another file's mapfile: {mismatch}"),
                ));
            }
            return mapfile.apply(&image);
        }
        let mut best = None;
        for neighbour in &self.beside {
            let name = context.location.sibling(&neighbour.name);
            let (why, hint) = match neighbour.mapfile.as_ref().map(|mapfile| (mapfile, mapfile.mismatch(image.len()))) {
                Ok((mapfile, None)) => {
                    best.get_or_insert((mapfile, name));
                    continue;
                }
                Ok((mapfile, Some(_))) if self.is_for_a_namesake(neighbour, mapfile) => continue,
                Ok((_, Some(mismatch))) => (mismatch, Some("--mapfile FILE uses a mapfile all the same".into())),
                // OpenSuperClone's own log is not needed beside its export.
                Err(error) if error.kind == ErrorKind::Unsupported && self.fit(image.len()) => continue,
                Err(error) => (error.to_string(), error.hint.clone()),
            };
            let message = format!("its mapfile {name} cannot be used, so bad sectors may pass for zeros");
            let mut finding = Finding::doubtful(Code::BadMapfile, message).and(why);
            finding.hint = hint;
            context.report(finding);
        }
        let Some((mapfile, name)) = best else { return image };
        context.report(Finding::harmless(Code::Info, format!("using the ddrescue mapfile {name}")));
        mapfile.apply(&image)
    }

    /// Whether the mapfile fits another file with the input's stem: `disk.map` is for `disk.img`, and not for `disk.jpg`.
    fn is_for_a_namesake(&self, neighbour: &Neighbour, mapfile: &Mapfile) -> bool {
        let Some((own, folder)) = self.image.and_then(|image| Some((image.name(), image.parent()?))) else {
            return false;
        };
        let mut others = neighbour.images.iter().filter(|other| without_extension(other) != without_extension(own));
        others.any(|other| {
            // The length of a compressed image shows only when it is opened.
            wrapper_by_name(other).is_some()
                || matches!(folder.child(other).metadata(), Ok(Some(file)) if mapfile.mismatch(file.length).is_none())
        })
    }
}

/// How much is read of a file whose first sector has only comments.
const LONGEST_HEADING: u64 = 1 << 20;
/// How many mapfiles, and how many images, of one stem are held against each other.
const MAX_NAMESAKES: usize = 64;

/// Whether a file of this name is worth a look: it has `map` or `log` in it, in any letter case.
pub fn may_be_mapfile(name: &[u8]) -> bool {
    name.windows(3).any(|word| word.eq_ignore_ascii_case(b"map") || word.eq_ignore_ascii_case(b"log"))
}

/// The mapfiles that belong to `file`, the best first.
fn mapfiles_of(file: &Node) -> Vec<Arc<Neighbour>> {
    let Some(folder) = file.parent() else { return Vec::new() };
    let by_stem = mapfiles_in(&folder, file);
    let mut own: Vec<(&Arc<Neighbour>, usize)> = Vec::new();
    for stem in stems(file.name()) {
        for neighbour in by_stem.get(&stem.to_ascii_lowercase()).into_iter().flatten().take(MAX_NAMESAKES) {
            match own.iter_mut().find(|(known, _)| Arc::ptr_eq(known, neighbour)) {
                Some((_, closeness)) => *closeness += stem.len(),
                None => own.push((neighbour, stem.len())),
            }
        }
    }
    // The one that has most of the image's name wins, then the latest, and then the one that trusts the image least.
    own.sort_by_cached_key(|(neighbour, closeness)| {
        let state = neighbour.mapfile.as_ref().ok().map(|mapfile| (mapfile.written.clone(), mapfile.lost_bytes()));
        Reverse((*closeness, state))
    });
    own.into_iter().map(|(neighbour, _)| neighbour.clone()).collect()
}

/// The mapfiles of the folder that `file` lies in. Each folder is looked into once.
fn mapfiles_in(folder: &Node, file: &Node) -> Arc<ByStem> {
    let context = file.context();
    let key = (context.location.sibling(b""), folder.path().to_vec(), folder.layers().len());
    if let Some(known) = context.mapfiles.0.lock().get(&key) {
        return known.clone();
    }
    let Ok(children) = folder.list() else {
        // A folder that cannot be listed may still give a file by its name.
        let endings: [&[u8]; 3] = [b".map", b".log", b".mapfile"];
        let usual = stems(file.name()).flat_map(|stem| endings.map(|ending| [stem, ending].concat()));
        let child = |name: Vec<u8>| Child { name: name.into(), kind: ChildKind::Other };
        return survey(folder, &Vec::from_iter(usual.chain([file.name().into()]).map(child))).into();
    };
    let by_stem = Arc::new(survey(folder, &children));
    context.mapfiles.0.lock().insert(key, by_stem.clone());
    by_stem
}

/// An image's name, that name before it was compressed, and the stem of that, as far as they differ.
fn stems(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    let unpacked = without_extension(name);
    let mut stems = vec![name, unpacked, split_extension(unpacked).0];
    stems.dedup();
    stems.into_iter()
}

/// Reads the mapfiles among the children of a folder, and files each under the stems of its images.
fn survey(folder: &Node, children: &[Child]) -> ByStem {
    let mut mapfiles = Vec::new();
    let mut others = Vec::new();
    for Child { name, kind } in children.iter().filter(|child| child.kind != ChildKind::Folder) {
        match if may_be_mapfile(name) { read(&folder.child(name), *kind) } else { None } {
            Some(mapfile) => mapfiles.push((name, mapfile)),
            None => others.push(name),
        }
    }
    let mut by_stem = ByStem::default();
    if mapfiles.is_empty() {
        return by_stem;
    }
    let mut images = HashMap::<_, Vec<_>>::default();
    for name in others {
        for stem in stems(name) {
            images.entry(stem.to_ascii_lowercase()).or_default().push(name);
        }
    }
    for (name, mapfile) in mapfiles {
        let own = stems_of_images(name, mapfile.as_ref().ok(), |stem| images.contains_key(stem));
        let of_stem = |stem: &Vec<u8>| images.get(stem).into_iter().flatten().take(MAX_NAMESAKES);
        let images = own.iter().flat_map(of_stem).map(|&image| image.clone()).collect();
        let neighbour = Arc::new(Neighbour { name: name.clone(), mapfile, images });
        for stem in own {
            by_stem.entry(stem).or_default().push(neighbour.clone());
        }
    }
    by_stem
}

/// The stems, in lower case, of the images that the mapfile `name` belongs to: by its command line, and by its own name.
fn stems_of_images(name: &[u8], mapfile: Option<&Mapfile>, is_present: impl Fn(&[u8]) -> bool) -> Vec<Vec<u8>> {
    let look_up = |stem: &[u8]| Some(stem.to_ascii_lowercase()).filter(|stem| is_present(stem));
    let command = mapfile.and_then(|mapfile| mapfile.command.as_ref());
    let named = command.and_then(|command| command.image_names().find_map(|image| look_up(image.as_bytes())));
    // `disk_rescue.log` has the stem of `disk.img` too, unless it has a command line, which would name that.
    let is_break = |&end: &usize| command.is_none() && matches!(name.get(end), Some(b'.' | b'_' | b'-' | b' '));
    let starts = (1..name.len()).rev().filter(is_break).filter_map(|end| name.get(..end));
    named.into_iter().chain([split_extension(name).0].into_iter().chain(starts).find_map(look_up)).collect()
}

/// Reads a possible mapfile. `None` if it is none.
fn read(file: &Node, kind: ChildKind) -> Option<Result<Mapfile>> {
    match read_if_mapfile(file, kind) {
        Ok(bytes) => bytes.map(|bytes| Mapfile::parse(&bytes)),
        // Of a file that cannot be read, only the extension tells. A symlink to a folder is no mapfile.
        Err(error) => {
            let may_be_one = may_be_mapfile(split_extension(file.name()).1) && !matches!(file.children(), Ok(Some(_)));
            may_be_one.then_some(Err(error))
        }
    }
}

fn read_if_mapfile(file: &Node, kind: ChildKind) -> Result<Option<Vec<u8>>> {
    // Opening a device can set it off, so it is examined first, which fails for anything but a regular file.
    if kind == ChildKind::Other && file.metadata()?.is_none() {
        return Ok(None);
    }
    let Some(sniffed) = file.sniff()? else { return Ok(None) };
    let head = text::decode(&sniffed.start);
    // The last line of the sector may be cut off.
    let whole_lines =
        head.rsplit_once('\n').filter(|_| sniffed.start.len() == SNIFF_BYTES).map_or(&**head, |(lines, _)| lines);
    if Start::of(whole_lines) == Start::Other {
        return Ok(None);
    }
    let source = file.read_with(Access::Plain)?;
    match Start::of(&text::decode(&source.read(0..LONGEST_HEADING)?)) {
        Start::Mapfile | Start::SuperCloneLog => Ok(Some(source.read(0..MAX_BYTES + 1)?.into_owned())),
        Start::Undecided | Start::Other => Ok(None),
    }
}
