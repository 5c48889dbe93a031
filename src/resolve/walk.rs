//! Finds everything that fmtx reads in a folder or a file.

use std::ops::ControlFlow;
use std::sync::Arc;

use foldhash::HashSet;

use super::nested_path::NestedPath;
use super::resolver::Prospect;
use super::skipped::Skipped;
use super::{Found, Identity, Resolver};
use crate::budget::{Cache, Load};
use crate::diagnostics::{Code, Effect, Error, ErrorKind, Escaped, Finding, Result, counted};
use crate::formats::{Confidence, Foreign, Options};
use crate::source::{Context, SECTOR};
use crate::tree::disk::DiskKind;
use crate::tree::{
    Body, Child, ChildKind, Children, Input, Mapfiles, Node, Package, is_named_as_packed, join, may_be_mapfile,
    without_ending,
};

/// In a folder with this many children, the files are sniffed beforehand, on several threads.
const MANY_CHILDREN: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    /// As `Packaging`, but in a file system it opens only the files that have a format's ending. A disk may hold millions.
    Folders,
    /// Searches folders and packages.
    Packaging,
    /// Searches the entries of archives too.
    Archives,
}

pub enum WalkEvent {
    Sure(Found, Arc<NestedPath>),
    /// A file with a format's extension and a few of its bytes, of which nothing could be read.
    Guessed(Found),
    /// A file or folder that cannot be opened, and so may be or hold anything.
    Failed(Context, Error),
    /// A file or folder that something found lies in, or is made of.
    Used(Node),
    /// A file that [`Depth::Folders`] leaves closed.
    Unopened {
        is_packed: bool,
    },
}

pub type Visitor<'a> = &'a mut dyn FnMut(WalkEvent) -> ControlFlow<()>;

/// Why a walk does not go on.
enum WalkEnd {
    Asked,
    /// The outermost file has used up its expansion limit.
    Spent,
}

struct TreeWalk<'a> {
    resolver: &'a Resolver,
    depth: Depth,
    cache: Option<&'a Cache>,
    skipped: Skipped,
    visit: Visitor<'a>,
}

/// A folder that the walk is in.
#[derive(Default)]
struct Entered {
    path: Vec<u8>,
    children: Children,
    next: usize,
    /// For each child, what sniffing it shows, where that is known already.
    prospects: Vec<Option<Prospect>>,
    may_have_mapfiles: bool,
}

/// Walks `input` depth first and follows no symlink: a package in stored order, and all else by name. Every file is
/// found, or reported, or plainly of no format that fmtx reads. `cache` keeps the archives that it enters.
pub fn walk(resolver: &Resolver, input: &Input, depth: Depth, cache: Option<&Cache>, visit: Visitor) {
    // Only `-r` promises everything. Otherwise the search is for the one thing that a package holds.
    let effect = if depth == Depth::Archives { Effect::Incomplete } else { Effect::None };
    let skipped = Skipped::new(resolver.options.is_verbose, effect);
    let mut walk = TreeWalk { resolver, depth, cache, skipped, visit };
    // The visitor knows why the walk ended, if it did so early.
    let _ = match &input.body {
        Body::Folder(folder) => walk.folders(folder, None, None),
        Body::File(_) => walk.opened(input.clone(), &NestedPath::new(None, b"", input)),
    };
    walk.skipped.conclude(&input.context);
}

/// Sorts the children of a package's folder by their offsets.
fn sorted_by_offset(folder: &Node, children: Children) -> Children {
    if folder.offset().is_none() {
        return children;
    }
    let mut children = Arc::unwrap_or_clone(children);
    children.sort_by_cached_key(|child| folder.child(&child.name).offset());
    children.into()
}

impl TreeWalk<'_> {
    fn tell(&mut self, event: WalkEvent) -> ControlFlow<WalkEnd> {
        (self.visit)(event).map_break(|()| WalkEnd::Asked)
    }

    fn failed(&mut self, context: Context, error: Error) -> ControlFlow<WalkEnd> {
        let is_spent = error.kind == ErrorKind::Limit && context.limits.remaining() == 0;
        self.tell(WalkEvent::Failed(context, error))?;
        if is_spent { ControlFlow::Break(WalkEnd::Spent) } else { ControlFlow::Continue(()) }
    }

    /// Walks all folders below `top`, which is the root of the file `within`, or else INPUT. `disk` says if that file is one.
    fn folders(
        &mut self,
        top: &Node,
        within: Option<&Arc<NestedPath>>,
        disk: Option<DiskKind>,
    ) -> ControlFlow<WalkEnd> {
        let root = Children::new(vec![Child { name: Box::default(), kind: ChildKind::Folder }]);
        let mut open = vec![Entered { children: root, ..Entered::default() }];
        let mut taken = HashSet::default();
        let is_overlay = !top.layers().is_empty();
        let progress = top.context().progress;
        while let Some(Entered { path: folder, children, next, prospects, may_have_mapfiles }) = open.last_mut() {
            let Some(Child { name, kind }) = children.get(*next) else {
                open.pop();
                continue;
            };
            let prospect = prospects.get(*next).copied().flatten();
            *next += 1;
            // Most children end here, before a path is built for them. A layer of an overlay may be a zip, with CRCs to check.
            if prospect == Some(Prospect::Nothing) && !is_overlay && !*may_have_mapfiles {
                continue;
            }
            let path = join(folder, name);
            let node = top.child(&path);
            progress.searched(1);
            let step = match kind {
                _ if taken.contains(node.path()) => continue,
                ChildKind::Other => continue,
                // A partition may have lost all that sniffing would see.
                ChildKind::File if disk == Some(DiskKind::Partitions) => self.file(node, within, &path),
                ChildKind::File
                    if disk.is_some() && self.depth == Depth::Folders && !self.has_a_formats_ending(name) =>
                {
                    self.tell(WalkEvent::Unopened { is_packed: is_named_as_packed(name) })
                }
                ChildKind::File => match prospect.map_or_else(|| self.resolver.sniff(&node), Ok) {
                    Ok(Prospect::Promising) => self.file(node, within, &path),
                    Ok(_) if *may_have_mapfiles && Mapfiles::of(None, Some(&node)).may_have_holes() => {
                        self.file(node, within, &path)
                    }
                    Ok(prospect) => self.pass_over(&node, prospect),
                    // Perhaps only the start is unreadable, and many files can be read without that.
                    Err(error) if error.is_unreadable() => self.file(node, within, &path),
                    Err(error) => self.failed(node.context(), error),
                },
                ChildKind::Folder if !path.is_empty() && self.is_target(&node) => {
                    if !node.list().is_ok_and(|children| children.is_empty()) {
                        node.context().report(Finding::harmless(Code::Info, "not searched, as it is the target"));
                    }
                    continue;
                }
                ChildKind::Folder => match node.list() {
                    Ok(children) => {
                        let folder = node.with_children(children.clone());
                        let step = self.store(folder.clone(), within, &path, &mut taken);
                        if !taken.contains(folder.path()) {
                            let children = sorted_by_offset(&folder, children);
                            let prospects = self.sniff_all(&folder, &children, &taken);
                            let may_have_mapfiles = children.iter().any(|child| may_be_mapfile(&child.name));
                            open.push(Entered { path, children, next: 0, prospects, may_have_mapfiles });
                        }
                        step
                    }
                    Err(error) => self.failed(node.context(), error),
                },
            };
            match step {
                ControlFlow::Break(WalkEnd::Spent) if top.context().limits.remaining() > 0 => {}
                step => step?,
            }
        }
        ControlFlow::Continue(())
    }

    fn has_a_formats_ending(&self, name: &[u8]) -> bool {
        let mut endings = self.resolver.formats.iter().flat_map(|format| format.as_searchable().endings());
        endings.any(|ending| without_ending(name, ending).is_some())
    }

    /// Skips a file, unless its package knows it to be damaged: its start may then have been anything.
    fn pass_over(&mut self, file: &Node, prospect: Prospect) -> ControlFlow<WalkEnd> {
        if let Prospect::Container(kind) = prospect {
            self.skipped.container(&file.context(), kind);
        }
        file.check().map_or_else(|error| self.failed(file.context(), error), ControlFlow::Continue)
    }

    /// Sniffs the files among `children` on several threads. A file without an answer, as after a failure, has to be
    /// sniffed again.
    fn sniff_all(&self, folder: &Node, children: &[Child], taken: &HashSet<Vec<u8>>) -> Vec<Option<Prospect>> {
        let resolver = self.resolver;

        let mut answers = Vec::new();
        // Inside an archive, which member meets the expansion limit must not depend on threads.
        if children.len() >= MANY_CHILDREN && folder.context().limits.depth == 0 {
            let sniff = |child: &Child| {
                let file = folder.child(&child.name);
                if child.kind != ChildKind::File || taken.contains(file.path()) {
                    return None;
                }
                resolver.sniff(&file).ok()
            };
            resolver
                .options
                .budget
                .map_in_order(Load::Sniffing(children.len()), children, sniff, |answer| answers.push(answer));
        }
        answers
    }

    /// Whether `folder` is the one that the run writes to. What an earlier run has put there would otherwise be
    /// extracted again, one level deeper each time.
    fn is_target(&self, folder: &Node) -> bool {
        self.resolver.options.target.as_ref().is_some_and(|target| folder.on_disk().contains(target))
    }

    /// If the folder is a store, adds the paths of its parts to `taken`.
    fn store(
        &mut self,
        folder: Node,
        within: Option<&Arc<NestedPath>>,
        path: &[u8],
        taken: &mut HashSet<Vec<u8>>,
    ) -> ControlFlow<WalkEnd> {
        let input = Input::of_folder(folder);
        let Identity::Sure(format, detection) = self.resolver.classify(&input) else {
            return ControlFlow::Continue(());
        };
        let parts = match format.store_parts(&input, &Options::default()) {
            Ok(parts) => parts,
            Err(error) => return self.failed(input.context, error),
        };
        for part in parts {
            taken.insert(part.path().to_vec());
            self.tell(WalkEvent::Used(part))?;
        }
        let nested_path = NestedPath::new(within, path, &input);
        self.tell(WalkEvent::Sure(Found { input, format, detection }, nested_path))
    }

    fn file(&mut self, file: Node, within: Option<&Arc<NestedPath>>, path: &[u8]) -> ControlFlow<WalkEnd> {
        match self.resolver.open_file(file.clone()) {
            Ok(input) => {
                self.tell(WalkEvent::Used(file))?;
                let nested_path = NestedPath::new(within, path, &input);
                self.opened(input, &nested_path)
            }
            Err(error) => self.failed(file.context(), error),
        }
    }

    fn opened(&mut self, input: Input, nested_path: &Arc<NestedPath>) -> ControlFlow<WalkEnd> {
        let context = input.context.clone();
        let identity = match self.resolver.classify(&input) {
            Identity::Guessed(format, detection) if self.resolver.is_confirmed(format, &detection, &input) => {
                Identity::Sure(format, detection)
            }
            identity => identity,
        };
        let disk = match identity {
            Identity::Package(Package::Disk(kind)) => Some(kind),
            _ => None,
        };
        let root = match identity {
            Identity::Package(package) => self.resolver.open_package(package, &input),
            Identity::Sure(format, detection) => {
                self.tell(WalkEvent::Sure(Found { input: input.clone(), format, detection }, nested_path.clone()))?;
                self.skipped.loose += usize::from(self.depth == Depth::Archives && format.as_backup().is_some());
                if self.depth != Depth::Archives || !format.may_hold_archives() {
                    return ControlFlow::Continue(());
                }
                self.resolver.enter(format, input.clone())
            }
            Identity::Guessed(format, detection)
                if detection.confidence == Confidence::Named && format.detect(&input).is_some() =>
            {
                return self.tell(WalkEvent::Guessed(Found { input, format, detection }));
            }
            Identity::Foreign(kind) => return self.unreadable(&input, Some(kind)),
            Identity::Guessed(..) | Identity::Unknown => return self.unreadable(&input, None),
        };
        let kept = root.and_then(|root| {
            let kept = self.cache.map(|cache| nested_path.keep_root(&input, &root, cache)).transpose()?;
            Ok((root, kept))
        });
        match kept {
            // Holding the cache's handle keeps the root open while the search is inside it.
            Ok((root, _kept)) => self.folders(&root, Some(nested_path), disk),
            Err(error) => self.failed(context, error),
        }
    }

    /// Accounts for a file that was opened, and is nothing that fmtx reads. `kind` is what it is instead.
    fn unreadable(&mut self, input: &Input, kind: Option<Foreign>) -> ControlFlow<WalkEnd> {
        let container = kind.filter(|kind| kind.is_container);
        if let Some(kind) = container {
            self.skipped.container(&input.context, kind);
        }
        let Some(source) = input.source() else { return ControlFlow::Continue(()) };
        let holes = source.known_holes();
        // An archive has reported the holes of its own entry on opening it.
        let is_reported = input.place.as_ref().is_some_and(|place| place.as_entry().is_some());
        let error = match source.read(0..SECTOR as u64) {
            _ if is_reported && holes.lost_bytes() > 0 => return ControlFlow::Continue(()),
            Err(error) => error,
            Ok(_) if let Some(hole) = holes.lost().next() => {
                let lost = counted(holes.lost_bytes(), "byte");
                let cause = hole.cause.describe();
                Error::io(format!("{lost} of it cannot be read ({cause}); the rest is nothing that fmtx reads"))
            }
            Ok(_) => {
                if container.is_none() {
                    self.skipped.name_if_promising(&self.resolver.formats, input, kind);
                }
                return ControlFlow::Continue(());
            }
        };
        self.failed(input.context.clone(), error)
    }
}

impl Found {
    pub fn report_as_guessed(&self) {
        let message = format!("not searched: it may be a damaged {} file", self.format.name());
        self.input
            .context
            .report(Finding::incomplete(Code::NotSearched, message).hint("name such a file as INPUT to try it"));
    }
}

impl WalkEvent {
    /// For a command that wants everything: gives what was found, and reports what was skipped.
    pub fn into_found(self) -> Option<(Found, Arc<NestedPath>)> {
        match self {
            Self::Sure(found, nested_path) => return Some((found, nested_path)),
            Self::Guessed(found) => found.report_as_guessed(),
            Self::Failed(context, error) => context.report(error.into_finding(Effect::Incomplete)),
            Self::Used(_) | Self::Unopened { .. } => {}
        }
        None
    }
}

/// The search of `-r`. Calls `open` with each archive, and `used` with the files and folders that those lie in. `open` says
/// whether the archive is a backup, and its failure costs only that archive. Fails if there was nothing, or nothing that
/// `snapshot` could be one of.
pub fn for_each_archive(
    resolver: &Resolver,
    input: &Input,
    snapshot: Option<&str>,
    cache: Option<&Cache>,
    used: &mut dyn FnMut(Node),
    open: &mut dyn FnMut(Found, Arc<NestedPath>) -> Result<bool>,
) -> Result<()> {
    let mut has_found = false;
    // A file that cannot be opened may be a backup.
    let mut may_have_backup = false;
    walk(resolver, input, Depth::Archives, cache, &mut |event| {
        has_found |= matches!(event, WalkEvent::Sure(..) | WalkEvent::Failed(..));
        may_have_backup |= matches!(event, WalkEvent::Failed(..));
        if let WalkEvent::Used(node) = event {
            used(node);
        } else if let Some((found, nested_path)) = event.into_found() {
            let context = found.input.context.clone();
            may_have_backup |= open(found, nested_path).unwrap_or_else(|error| {
                context.report(error.into_finding(Effect::Incomplete));
                true
            });
        }
        ControlFlow::Continue(())
    });
    match snapshot {
        _ if !has_found => Err(nothing_found()),
        Some(which) if !may_have_backup && !matches!(which, "latest" | "all") => {
            let which = Escaped(which.as_bytes());
            Err(Error::usage(format!("it holds no backup to take snapshot {which} from"))
                .hint("leave out --snapshot; fmtx detect -r shows what it holds"))
        }
        _ => Ok(()),
    }
}

pub fn nothing_found() -> Error {
    Error::unsupported("it holds nothing that fmtx reads")
}
