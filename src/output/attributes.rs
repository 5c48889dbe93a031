//! Owners, modes and times. A target that cannot hold them costs a warning, never a file.

use std::sync::{Mutex, PoisonError};

use foldhash::HashMap;

use crate::archive::{Entry, Escaped, Finding, describe_io};
use crate::platform::{self, Node};

const SET_USER: u32 = 0o4000;
const SET_GROUP: u32 = 0o2000;
pub const SET_IDS: u32 = SET_USER | SET_GROUP;

type Ids = Mutex<HashMap<Vec<u8>, Option<u32>>>;

#[derive(Default)]
pub struct Attributes {
    same_owner: bool,
    users: Ids,
    groups: Ids,
}

impl Attributes {
    pub fn new(same_owner: bool) -> Self {
        Self { same_owner, ..Self::default() }
    }

    /// The mode to create an entry with: never more open than it will end up.
    pub fn first_mode(&self, entry: &Entry) -> u32 {
        // Until it has its owners, the bits for the group would be for the wrong one.
        entry.mode.map_or(0o666, |mode| mode & if self.same_owner { 0o700 } else { 0o777 })
    }

    /// Returns warnings that name no entry, as they tend to hold for all.
    pub fn apply(&self, entry: &Entry, node: Node) -> Vec<Finding> {
        let mut warnings = Vec::new();
        let mut warn =
            |what: &str, why: String| warnings.push(Finding::warning(format!("{what} cannot be restored here: {why}")));
        // A set-id bit under any other owner than the stored one would give away that owner's rights.
        let mut forbidden = SET_IDS;
        if self.same_owner {
            let mut id = |name: Option<&[u8]>, known: &Ids, look_up: fn(&str) -> Option<u32>, what: &str| {
                let id = look_up_once(name?, known, look_up);
                id.is_none()
                    .then(|| warn("owners", format!("there is no {what} {}", Escaped(name.unwrap_or_default()))));
                id
            };
            let (user, group) = (
                id(entry.owner, &self.users, platform::user_id, "user"),
                id(entry.group, &self.groups, platform::group_id, "group"),
            );
            match node.set_owner(user, group) {
                Ok(()) => forbidden = user.map_or(SET_USER, |_| 0) | group.map_or(SET_GROUP, |_| 0),
                Err(error) => warn("owners", describe_io(&error)),
            }
        }
        if let Some(Err(error)) = entry.mode.map(|mode| node.set_mode(mode & !forbidden)) {
            warn("modes", describe_io(&error));
        }
        if let Some(Err(error)) =
            entry.modified.or(entry.accessed).map(|_| node.set_times(entry.accessed, entry.modified))
        {
            warn("times", describe_io(&error));
        }
        warnings
    }
}

/// A name that the system does not know may be a number: that is how an owner without a name is stored.
fn look_up_once(name: &[u8], known: &Ids, look_up: fn(&str) -> Option<u32>) -> Option<u32> {
    let find = || {
        let name = std::str::from_utf8(name).ok()?;
        look_up(name).or_else(|| name.parse().ok().filter(|&id| id != u32::MAX))
    };
    *known.lock().unwrap_or_else(PoisonError::into_inner).entry(name.to_vec()).or_insert_with(find)
}
