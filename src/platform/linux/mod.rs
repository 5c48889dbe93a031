mod mount;
mod requests;
mod workers;

pub use mount::*;
