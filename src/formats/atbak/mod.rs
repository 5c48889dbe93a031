//! atbak: the objects of the ATBU backup program, and stores of them. See `docs/formats/atbak.md`.

mod carver;
mod cipher;
mod content;
mod envelope;
mod export;
mod header;
pub mod history;
pub mod key_file;
mod keyring;
mod mail;
mod mend;
mod object;
mod password;
mod payload;
mod preamble;
mod rescue;
mod single;
mod store;
mod values;

use std::sync::Arc;

use crate::archive::Archive;
use crate::diagnostics::{Error, Result};
use crate::formats::format::{BackupFormat, Searchable};
use crate::formats::{Carver, Confidence, Detection, Format, Options};
use crate::tree::{Body, Input, Node};
use keyring::Keyring;

pub use export::Exports;

pub struct Atbak;

impl Format for Atbak {
    fn name(&self) -> &'static str {
        "atbak"
    }

    fn detect(&self, input: &Input) -> Option<Detection> {
        match &input.body {
            Body::File(source) => header::detect(source, Confidence::possible(input, self.endings())),
            Body::Folder(folder) => store::evidence(folder)?.because("a folder of ATBU objects"),
        }
    }

    fn open(&self, input: &Input, options: &Arc<Options>) -> Result<Box<dyn Archive>> {
        // A key file that is gone must show on every run, and not first on the day that the key is needed.
        if let Some(Err(error)) = options.secrets.as_ref().map(|secrets| secrets.key_files()) {
            return Err(input.context.diagnostics.halt_with(error));
        }
        let keys = Keyring::new(options);
        Ok(match &input.body {
            Body::File(source) => {
                let name = input.name().map(Vec::from);
                Box::new(single::Single { source: source.clone(), name, keys })
            }
            Body::Folder(folder) => Box::new(Arc::new(store::Store::open(folder, keys, options)?)),
        })
    }

    fn as_backup(&self) -> Option<&dyn BackupFormat> {
        Some(self)
    }

    fn as_searchable(&self) -> &dyn Searchable {
        self
    }
}

impl BackupFormat for Atbak {
    fn parts(&self, input: &Input, _: &Options) -> Result<Vec<Node>> {
        match &input.body {
            Body::File(_) => Ok(Vec::new()),
            Body::Folder(folder) => store::parts(folder),
        }
    }

    fn is_part_of_store(&self, folder: &Node) -> bool {
        store::is_object_folder(folder.name())
            && folder.parent().and_then(|store| store::evidence(&store)) >= Some(Confidence::Likely)
    }
}

impl Searchable for Atbak {
    fn endings(&self) -> &'static [&'static str] {
        &[".atbak", ".atbake", ".atbuinf"]
    }

    fn refusal(&self, input: &Input) -> Option<Error> {
        export::refuse_as_input(input)
    }

    fn carver(&self, options: &Arc<Options>) -> Result<Option<Box<dyn Carver>>> {
        Ok(Some(Box::new(carver::Objects::new(options)?)))
    }
}
