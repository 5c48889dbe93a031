//! Folders and files, wherever they lie: on a disk, in a zip, a tar, a disk image or a bucket. An [`Input`] is one of them, ready for a format.

pub mod bucket;
pub mod disk;
pub mod drives;
mod input;
mod local;
mod mapfiles;
mod node;
mod overlay;
mod package;
mod path;
mod path_index;
mod tar;
mod wrapper;
mod zip;

pub use input::{Body, Input, Other};
pub use local::Local;
pub use mapfiles::{Mapfiles, may_be_mapfile};
pub use node::{Child, ChildKind, Children, Metadata, Node, Sniffed, Tree, absent, folder_of, join, split};
pub use overlay::{Overlay, from_top_layer};
pub use package::{Package, is_last_zip_part, is_named_as_packed, is_named_as_zip_part};
pub use path::{EntryPath, split_extension, tagged, without_ending};
pub use path_index::{PathIndex, Precedence};
pub use wrapper::{wrapper_by_name, wrapper_of};
