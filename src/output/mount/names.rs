//! A plan's names, numbered and ready to be looked up.

use std::ops::Range;

use crate::output::Plan;
use crate::output::plan::{self, Child};

/// The names in a mount, by number. The top folder is number 0, and the same plan always gives the same numbers.
pub struct Names(Vec<Name>);

#[derive(Hash)]
pub struct Name {
    pub name: Box<[u8]>,
    pub parent: usize,
    /// The entry's number in the listing. `None` for a folder that the archive does not describe.
    pub entry: Option<usize>,
    /// Set if the entry is encrypted for lying in another, or if the folder holds one that is encrypted.
    pub is_private: bool,
    /// The numbers of a folder's children, sorted by name. `None` for anything but a folder.
    pub children: Option<Range<usize>>,
}

impl Names {
    pub fn of(plan: &Plan) -> Self {
        let is_private = |id: usize| plan.folder(id).is_some_and(|folder| folder.is_private);
        let mut names = vec![Name {
            name: Box::default(),
            parent: 0,
            entry: None,
            is_private: is_private(plan::ROOT),
            children: None,
        }];
        let mut pending = vec![(0, plan::ROOT)];
        while let Some((parent, planned)) = pending.pop() {
            let describe = |child: &Child| match child {
                Child::Leaf(leaf) => Some((leaf.name.clone(), Some(leaf.entry), None)),
                Child::Folder(id) => plan.folder(*id).map(|folder| (folder.name.clone(), folder.entry, Some(*id))),
            };
            let mut children: Vec<_> =
                plan.folder(planned).iter().flat_map(|folder| &folder.children).filter_map(describe).collect();
            children.sort();
            let numbers = names.len()..names.len() + children.len();
            for (name, entry, folder) in children {
                pending.extend(folder.map(|folder| (names.len(), folder)));
                names.push(Name {
                    name,
                    parent,
                    entry,
                    is_private: folder.map_or(plan.is_secret, is_private),
                    children: None,
                });
            }
            if let Some(folder) = names.get_mut(parent) {
                folder.children = Some(numbers);
            }
        }
        Self(names)
    }

    pub fn all(&self) -> &[Name] {
        &self.0
    }

    pub fn find(&self, folder: usize, name: &[u8]) -> Option<usize> {
        let children = self.0.get(folder)?.children.clone()?;
        let place = self.0.get(children.clone())?.binary_search_by(|child| (*child.name).cmp(name)).ok()?;
        Some(children.start + place)
    }
}
