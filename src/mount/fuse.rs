//! The whole mount: one branch, or a folder of them.

use std::sync::Arc;

use super::Branch;
use super::branch::{BranchObserver, Caches, LoadedBranch, attributes_of};
use crate::archive::{Entry, Observer};
use crate::diagnostics::{Effect, Error, Result};
use crate::platform::filesystem::{Answer, Attributes, Contents, Filesystem, ROOT, Refusal};

/// An inode number has its branch above this many bits, and the number of its name below.
const NAME_BITS: u32 = 36;

pub struct Mounted {
    branches: Vec<Branch>,
    caches: Caches,
    observer: Arc<dyn Observer>,
}

#[derive(Clone, Copy)]
struct InodeAddress {
    branch: usize,
    name: usize,
}

impl Mounted {
    /// Makes the mount. A single branch without a name becomes the root itself.
    pub fn new(branches: Vec<Branch>, observer: Arc<dyn Observer>) -> Self {
        Self { branches, caches: Caches::new(), observer }
    }

    /// Reads the first branch now, so that any error shows before anything is mounted.
    pub fn try_first(&self) -> Result<()> {
        let Some(branch) = self.branches.first() else { return Ok(()) };
        let observer = self.observer_of(branch);
        branch.enter(&self.caches, &observer)?.prepare()
    }

    /// The number that the first branch has in inode numbers: 1 under a folder of branches, and 0 if it is the root
    /// itself.
    fn first_branch(&self) -> u64 {
        self.branches.first().map_or(1, |branch| u64::from(!branch.name.is_empty()))
    }

    fn id(&self, InodeAddress { branch, name }: InodeAddress) -> u64 {
        ROOT + ((branch as u64 + self.first_branch()) << NAME_BITS) + name as u64
    }

    /// The branch and the name that an inode number stands for. `None` for the folder of branches.
    fn place(&self, id: u64) -> Option<InodeAddress> {
        let number = id.checked_sub(ROOT)?;
        let branch = (number >> NAME_BITS).checked_sub(self.first_branch())?;
        Some(InodeAddress { branch: branch as usize, name: (number % (1 << NAME_BITS)) as usize })
    }

    fn branch(&self, place: InodeAddress) -> Answer<&Branch> {
        self.branches.get(place.branch).ok_or(Refusal::Absent)
    }

    fn observer_of<'a>(&'a self, branch: &'a Branch) -> BranchObserver<'a> {
        branch.observer(&self.observer)
    }

    fn failed(&self, branch: &Branch, error: Error) -> Refusal {
        let error = if branch.name.is_empty() { error } else { error.about(&branch.name) };
        self.observer.report(error.into_finding(Effect::Incomplete));
        Refusal::Failed
    }

    fn enter(&self, place: InodeAddress) -> Answer<Arc<LoadedBranch>> {
        let branch = self.branch(place)?;
        branch.enter(&self.caches, &self.observer_of(branch)).map_err(|error| self.failed(branch, error))
    }

    fn describe(&self, place: InodeAddress, entered: &LoadedBranch) -> Answer<Attributes> {
        let branch = self.branch(place)?;
        let name = entered.names.all().get(place.name).ok_or(Refusal::Absent)?;
        let entry = entered.entry(name).map_err(|error| self.failed(branch, error))?;
        Ok(attributes_of(&entry, self.id(place), branch.time))
    }

    fn top_of(&self, branch: usize) -> u64 {
        self.id(InodeAddress { branch, name: 0 })
    }
}

/// The attributes of a branch's folder, which are known without reading its listing.
fn folder_of(branch: &Branch, id: u64) -> Attributes {
    attributes_of(&Entry::implied_folder(branch.is_secret), id, branch.time)
}

impl Filesystem for Mounted {
    fn attributes(&self, id: u64) -> Answer<Attributes> {
        match self.place(id) {
            None => Ok(folder_of(self.branches.last().ok_or(Refusal::Absent)?, id)),
            Some(place @ InodeAddress { name: 0, .. }) if id != ROOT => Ok(folder_of(self.branch(place)?, id)),
            Some(place) => self.describe(place, &*self.enter(place)?),
        }
    }

    fn look_up(&self, folder: u64, name: &[u8]) -> Answer<Attributes> {
        let Some(place) = self.place(folder) else {
            let branch = self.branches.iter().position(|branch| branch.name.as_bytes() == name);
            return self.attributes(self.top_of(branch.ok_or(Refusal::Absent)?));
        };
        let entered = self.enter(place)?;
        self.describe(
            InodeAddress { name: entered.names.find(place.name, name).ok_or(Refusal::Absent)?, ..place },
            &entered,
        )
    }

    fn children(&self, folder: u64, first: usize, take: &mut dyn FnMut(&[u8], Attributes) -> bool) -> Answer<()> {
        let inside = self.place(folder).map(|place| Ok((place, self.enter(place)?))).transpose()?;
        let (parent, children) = match &inside {
            None => (ROOT, 0..self.branches.len()),
            Some((place, entered)) => {
                let own = entered.names.all().get(place.name).ok_or(Refusal::Absent)?;
                let parent = if place.name == 0 { ROOT } else { self.id(InodeAddress { name: own.parent, ..*place }) };
                (parent, own.children.clone().ok_or(Refusal::Absent)?)
            }
        };
        let dots = [(&b"."[..], folder), (b"..", parent)];
        for &(name, id) in dots.iter().skip(first) {
            if !take(name, self.attributes(id)?) {
                return Ok(());
            }
        }
        for child in children.skip(first.saturating_sub(dots.len())) {
            let has_room = match &inside {
                None => {
                    let branch = self.branch(InodeAddress { branch: child, name: 0 })?;
                    take(branch.name.as_bytes(), folder_of(branch, self.top_of(child)))
                }
                Some((place, entered)) => {
                    let name = entered.names.all().get(child).ok_or(Refusal::Absent)?;
                    take(&name.name, self.describe(InodeAddress { name: child, ..*place }, entered)?)
                }
            };
            if !has_room {
                break;
            }
        }
        Ok(())
    }

    fn contents(&self, id: u64) -> Answer<Arc<dyn Contents>> {
        let place = self.place(id).ok_or(Refusal::Absent)?;
        let observer = self.observer_of(self.branch(place)?);
        Ok(self.enter(place)?.contents(place.name, &self.caches, &observer).ok_or(Refusal::Failed)?)
    }
}
