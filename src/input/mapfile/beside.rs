//! Finds the mapfiles that lie beside an image and belong to it.

use std::cmp::Reverse;
use std::sync::Arc;

use foldhash::HashMap;

use super::parse::{ByImage, MAX_BYTES, Mapfile, Neighbour, Start};
use crate::diagnostics::Result;
use crate::input::wrapper::without_extension;
use crate::input::{Access, ChildKind, Node, SNIFF_BYTES, split_extension, text};
use crate::parallel::lock;
use crate::sort::SharedSort;

/// How much is read of a file whose first sector has only comments.
const LONGEST_HEADING: u64 = 1 << 20;

/// Whether a file of this name is worth a look: it has `map` or `log` in it, in any letter case.
pub fn may_be_mapfile(name: &[u8]) -> bool {
    name.windows(3).any(|word| word.eq_ignore_ascii_case(b"map") || word.eq_ignore_ascii_case(b"log"))
}

/// The mapfiles that belong to `file`, the best first. Each folder is looked into once.
pub(super) fn mapfiles_of(file: &Node) -> Vec<Arc<Neighbour>> {
    let Some(folder) = file.parent() else { return Vec::new() };
    let context = file.context();
    let key = (context.location.sibling(b""), folder.path().to_vec(), folder.layers().len());
    let known = lock(&context.mapfiles.0).get(&key).cloned();
    let by_image = known.unwrap_or_else(|| match folder.list() {
        Ok(children) => {
            let files = children.iter().filter(|child| child.kind != ChildKind::Folder);
            let by_image = Arc::new(survey(&folder, files.map(|child| &*child.name).collect()));
            lock(&context.mapfiles.0).insert(key, by_image.clone());
            by_image
        }
        // A folder that cannot be listed may still give a file by its name.
        Err(_) => {
            let endings: [&[u8]; 3] = [b".map", b".log", b".mapfile"];
            let usual = stems(file.name()).flat_map(|stem| endings.map(|ending| [stem, ending].concat()));
            let usual: Vec<_> = usual.collect();
            survey(&folder, usual.iter().map(Vec::as_slice).chain([file.name()]).collect()).into()
        }
    });
    by_image.get(file.name()).cloned().unwrap_or_default()
}

/// An image's name, that name before it was compressed, and the stem of that, as far as they differ.
fn stems(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    let unpacked = without_extension(name);
    let mut stems = vec![name, unpacked, split_extension(unpacked).0];
    stems.dedup();
    stems.into_iter()
}

/// Reads the mapfiles among the files of a folder, and gives each to its images.
fn survey(folder: &Node, mut names: Vec<&[u8]>) -> ByImage {
    let mut mapfiles = Vec::new();
    names.retain(|&name| {
        let mapfile = if may_be_mapfile(name) { read(&folder.child(name)) } else { None };
        let is_image = mapfile.is_none();
        mapfiles.extend(mapfile.map(|mapfile| (name, mapfile)));
        is_image
    });
    if mapfiles.is_empty() {
        return ByImage::default();
    }
    let mut by_stem = HashMap::<_, Vec<_>>::default();
    for name in names {
        for stem in stems(name) {
            by_stem.entry(stem.to_ascii_lowercase()).or_default().push(name);
        }
    }
    let mut pairs = Vec::new();
    for (name, mapfile) in mapfiles {
        let owners = owners(name, mapfile.as_ref().ok(), &by_stem);
        let images = owners.iter().map(|&(image, _)| image.into()).collect();
        let neighbour = Arc::new(Neighbour { name: name.into(), mapfile, images });
        pairs.extend(owners.into_iter().map(|(image, closeness)| (image, closeness, neighbour.clone())));
    }
    // Of several, the one whose name is closest wins, then the latest, and then the one that trusts the image least.
    pairs.shared_sort_by_cached_key(|(_, closeness, neighbour)| {
        let state = neighbour.mapfile.as_ref().ok().map(|mapfile| (mapfile.written.clone(), mapfile.lost_bytes()));
        Reverse((*closeness, state))
    });
    let mut by_image = ByImage::default();
    for (image, _, neighbour) in pairs {
        by_image.entry(image.into()).or_default().push(neighbour);
    }
    by_image
}

/// The files that the mapfile `name` belongs to, each with how many bytes of its name show that.
fn owners<'n>(
    name: &[u8],
    mapfile: Option<&Mapfile>,
    by_stem: &HashMap<Vec<u8>, Vec<&'n [u8]>>,
) -> Vec<(&'n [u8], usize)> {
    let look_up = |stem: &[u8]| Some((by_stem.get(&stem.to_ascii_lowercase())?, stem.len()));
    let command = mapfile.and_then(|mapfile| mapfile.command.as_ref());
    let named = command.and_then(|command| command.image_names().find_map(|image| look_up(image.as_bytes())));
    // `disk_rescue.log` has the stem of `disk.img` too, unless its command shows that it is another image's.
    let ends = (1..name.len())
        .rev()
        .filter(|&end| command.is_none() && matches!(name.get(end), Some(b'.' | b'_' | b'-' | b' ')));
    let by_name = look_up(split_extension(name).0).or_else(|| ends.filter_map(|end| name.get(..end)).find_map(look_up));
    let mut owners: Vec<(&[u8], usize)> = Vec::new();
    for (images, closeness) in named.into_iter().chain(by_name) {
        for &image in images {
            match owners.iter_mut().find(|(known, _)| *known == image) {
                Some((_, sum)) => *sum += closeness,
                None => owners.push((image, closeness)),
            }
        }
    }
    owners
}

/// Reads a possible mapfile. `None` if it is none.
fn read(file: &Node) -> Option<Result<Mapfile>> {
    match read_if_mapfile(file) {
        Ok(bytes) => bytes.map(|bytes| Mapfile::parse(&bytes)),
        // Of a file that cannot be read, only the extension tells. A symlink to a folder is no mapfile.
        Err(error) => {
            let may_be_one = may_be_mapfile(split_extension(file.name()).1) && !matches!(file.children(), Ok(Some(_)));
            may_be_one.then_some(Err(error))
        }
    }
}

fn read_if_mapfile(file: &Node) -> Result<Option<Vec<u8>>> {
    // Opening a device can set it off, and this fails for anything but a regular file.
    if !file.on_disk().is_empty() && file.metadata()?.is_none() {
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
