//! Finding everything that fmtx reads in a folder or a file.

use std::ops::ControlFlow;
use std::sync::Arc;

use foldhash::HashSet;

use super::explorer::{Explorer, Found, Identity};
use super::route::Route;
use crate::archive::{Error, ErrorKind, Finding, Shelf};
use crate::formats::{Confidence, Nature, Options};
use crate::input::{Body, Child, ChildKind, Children, Input, Node, Way, join};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    /// Through folders, zips and tars.
    Packaging,
    /// Through the entries of archives too.
    Archives,
}

pub enum Sighting {
    Sure(Found, Arc<Route>),
    /// It has a format's name, but little else of it.
    Guessed(Found),
    /// It cannot be opened or looked into, so it may be or hold anything.
    Closed(Way, Error),
    /// A file or folder that something found lies in, or is made of.
    Used(Node),
}

pub type Visitor<'a> = &'a mut dyn FnMut(Sighting) -> ControlFlow<()>;

/// Why a walk does not go on.
enum Halt {
    Asked,
    /// The outermost file has used up its expansion limit.
    Spent,
}

struct Walk<'a> {
    explorer: &'a Explorer,
    depth: Depth,
    roots: Option<&'a Shelf<Node>>,
    visit: Visitor<'a>,
}

/// A folder that the walk is in.
struct Entered {
    path: Vec<u8>,
    children: Children,
    next: usize,
    /// For each child, whether it is a promising file, where that is known already.
    promise: Vec<Option<bool>>,
}

impl Explorer {
    /// Goes depth first, by name. It follows no symlink.
    pub fn walk(&self, input: &Input, depth: Depth, visit: Visitor) {
        self.walk_keeping(input, depth, None, visit);
    }

    pub(super) fn walk_keeping(&self, input: &Input, depth: Depth, roots: Option<&Shelf<Node>>, visit: Visitor) {
        let mut walk = Walk { explorer: self, depth, roots, visit };
        // The visitor knows why it ended, if it did so early.
        let _ = match &input.body {
            Body::Folder(folder) => walk.folders(folder, None),
            Body::File(_) => walk.opened(input.clone(), &Route::new(None, b"", false)),
        };
    }
}

impl Walk<'_> {
    fn tell(&mut self, sighting: Sighting) -> ControlFlow<Halt> {
        (self.visit)(sighting).map_break(|()| Halt::Asked)
    }

    fn closed(&mut self, way: Way, error: Error) -> ControlFlow<Halt> {
        let is_spent = error.kind == ErrorKind::Limit && way.allowance() == 0;
        self.tell(Sighting::Closed(way, error))?;
        if is_spent { ControlFlow::Break(Halt::Spent) } else { ControlFlow::Continue(()) }
    }

    /// `within` is the file whose root `top` is.
    fn folders(&mut self, top: &Node, within: Option<&Arc<Route>>) -> ControlFlow<Halt> {
        let root = Children::new(vec![Child { name: Box::default(), kind: ChildKind::Folder }]);
        let mut open = vec![Entered { path: Vec::new(), children: root, next: 0, promise: Vec::new() }];
        let mut taken = HashSet::default();
        while let Some(Entered { path: folder, children, next, promise }) = open.last_mut() {
            let Some(Child { name, kind }) = children.get(*next) else {
                open.pop();
                continue;
            };
            let is_promising = promise.get(*next).copied().flatten();
            *next += 1;
            // Most children end here, before a path is built for them.
            if is_promising == Some(false) {
                continue;
            }
            let path = join(folder, name);
            let node = top.child(&path);
            let step = match kind {
                _ if taken.contains(node.path()) => continue,
                ChildKind::Other => continue,
                ChildKind::File => match is_promising.map_or_else(|| self.explorer.is_promising(&node), Ok) {
                    Ok(true) => self.file(node, within, &path),
                    Ok(false) => continue,
                    Err(error) => self.closed(node.way(), error),
                },
                ChildKind::Folder if !path.is_empty() && self.is_target(&node) => {
                    if !node.list().is_ok_and(|children| children.is_empty()) {
                        node.way().note(Finding::note("not searched, as it is the target"));
                    }
                    continue;
                }
                ChildKind::Folder => match node.list() {
                    Ok(children) => {
                        let folder = node.knowing(children.clone());
                        let step = self.store(folder.clone(), within, &path, &mut taken);
                        if !taken.contains(folder.path()) {
                            let promise = self.explorer.glance_at_all(&folder, &children, &taken);
                            open.push(Entered { path, children, next: 0, promise });
                        }
                        step
                    }
                    Err(error) => self.closed(node.way(), error),
                },
            };
            match step {
                ControlFlow::Break(Halt::Spent) if top.way().allowance() > 0 => {}
                step => step?,
            }
        }
        ControlFlow::Continue(())
    }

    /// What an earlier run has put there would otherwise be extracted again, one level deeper each time.
    fn is_target(&self, folder: &Node) -> bool {
        self.explorer.options.target.as_ref().is_some_and(|target| folder.on_disk().as_ref() == Some(target))
    }

    /// If the folder is a store, adds the paths of its parts to `taken`.
    fn store(
        &mut self,
        folder: Node,
        within: Option<&Arc<Route>>,
        path: &[u8],
        taken: &mut HashSet<Vec<u8>>,
    ) -> ControlFlow<Halt> {
        let input = Input::of_folder(folder);
        let Identity::Sure(format, bid) = self.explorer.identify(&input) else { return ControlFlow::Continue(()) };
        let parts = match format.parts(&input, &Options::default()) {
            Ok(parts) => parts,
            Err(error) => return self.closed(input.way, error),
        };
        for part in parts {
            taken.insert(part.path().to_vec());
            self.tell(Sighting::Used(part))?;
        }
        self.tell(Sighting::Sure(Found { input, format, bid }, Route::new(within, path, true)))
    }

    fn file(&mut self, file: Node, within: Option<&Arc<Route>>, path: &[u8]) -> ControlFlow<Halt> {
        match self.explorer.open_file(file.clone()) {
            Ok(input) => {
                self.tell(Sighting::Used(file))?;
                self.opened(input, &Route::new(within, path, false))
            }
            Err(error) => self.closed(file.way(), error),
        }
    }

    fn opened(&mut self, input: Input, route: &Arc<Route>) -> ControlFlow<Halt> {
        let way = input.way.clone();
        let root = match self.explorer.identify(&input) {
            Identity::Package(_) => self.explorer.enter_file(input),
            Identity::Sure(format, bid) => {
                self.tell(Sighting::Sure(Found { input: input.clone(), format, bid }, route.clone()))?;
                if self.depth == Depth::Packaging || format.nature() != Nature::Archive {
                    return ControlFlow::Continue(());
                }
                self.explorer.enter(format, input)
            }
            Identity::Guessed(format, bid) if bid.confidence == Confidence::Named => {
                return self.tell(Sighting::Guessed(Found { input, format, bid }));
            }
            Identity::Guessed(..) | Identity::Unknown => return ControlFlow::Continue(()),
        };
        match root.and_then(|root| self.roots.map_or(Ok(()), |roots| route.keep_root(&root, roots)).map(|()| root)) {
            Ok(root) => self.folders(&root, Some(route)),
            Err(error) => self.closed(way, error),
        }
    }
}

impl Sighting {
    /// For a command that wants everything: notes on the way what it does not get.
    pub fn into_found(self) -> Option<(Found, Arc<Route>)> {
        match self {
            Self::Sure(found, route) => return Some((found, route)),
            Self::Guessed(Found { input, format, bid }) => {
                let message = format!(
                    "left out, as it is only perhaps {} ({}); name it as INPUT to try",
                    format.name(),
                    bid.reason
                );
                input.way.note(Finding::warning(message));
            }
            Self::Closed(way, error) => way.note(error.into_finding()),
            Self::Used(_) => {}
        }
        None
    }
}
