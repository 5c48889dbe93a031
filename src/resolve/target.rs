//! Opens an archive, and keeps a restore out of its own store, which may be synced to a cloud or
//! left on a shelf as if it were still encrypted.

use std::sync::Arc;

use crate::archive::Timeline;
use crate::copies::open_with_copies;
use crate::diagnostics::{Error, Escaped, Result};
use crate::formats::{Format, Options};
use crate::source::Context;
use crate::tree::{Body, Input, Local, Node};

/// Ends the run if a backup's entries would go into its store, and the user has not named the target. `below` is the
/// folder of the target that they go to.
pub fn refuse_own_store(format: &dyn Format, input: &Input, below: &[u8], options: &Options) -> Result<()> {
    if !options.is_default_target || format.as_backup().is_none() {
        return Ok(());
    }
    let mut stores: Vec<_> = format.store_parts(input, options)?.iter().filter_map(Node::parent).collect();
    stores.dedup_by(|one, other| one.path() == other.path());
    let folder = match &input.body {
        Body::Folder(folder) => Some(folder.clone()),
        Body::File(_) => input.place.as_ref().and_then(Node::parent),
    };
    stores.extend(
        folder
            .filter(|folder| format.as_backup().is_some_and(|backup| backup.is_part_of_store(folder)))
            .and_then(|folder| folder.parent()),
    );
    refuse_target_in(&stores, below, &input.context, options)
}

/// As [`refuse_own_store`], for these folders.
pub fn refuse_target_in(stores: &[Node], below: &[u8], context: &Context, options: &Options) -> Result<()> {
    let Some(target) = options.target.as_ref().filter(|_| options.is_default_target) else { return Ok(()) };
    let written = Local::node(target, Context::default()).child(below).on_disk();
    let Some(store) =
        stores.iter().flat_map(Node::on_disk).find(|store| written.iter().any(|folder| folder.starts_with(store)))
    else {
        return Ok(());
    };
    let error = Error::usage(format!("the files would be written into the backup itself, {}", Escaped::path(&store)))
        .hint("name a folder outside it with -C DIR");
    // Under `-r`, returning the error would cost only this store.
    Err(context.diagnostics.halt_with(error))
}

/// Opens an archive with any other copies of it, unless its entries would go into its own store.
pub fn open_archive(format: &'static dyn Format, input: &Input, options: &Arc<Options>) -> Result<Timeline> {
    refuse_own_store(format, input, b"", options)?;
    open_with_copies(format, input, options)
}
