//! Users and groups.

pub const HAS_OWNERS: bool = true;

pub fn user_id(name: &str) -> Option<u32> {
    Some(nix::unistd::User::from_name(name).ok()??.uid.as_raw())
}

pub fn group_id(name: &str) -> Option<u32> {
    Some(nix::unistd::Group::from_name(name).ok()??.gid.as_raw())
}

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}
