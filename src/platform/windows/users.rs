//! Users and groups, of which the Unix kind means nothing here.

pub const HAS_OWNERS: bool = false;

pub fn user_id(_name: &str) -> Option<u32> {
    None
}

pub fn group_id(_name: &str) -> Option<u32> {
    None
}

pub fn is_root() -> bool {
    false
}
