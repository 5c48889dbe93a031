//! atbak: the objects of the ATBU backup program, and stores of them. See `docs/formats/atbak.md`.

mod carver;
mod cipher;
mod content;
mod header;
pub mod history;
pub mod key_file;
mod keyring;
mod login;
mod object;
mod password;
mod payload;
mod preamble;
mod rescue;
mod single;
mod store;
mod values;

use super::{Bid, Carver, Confidence, Format, Nature, Options};
use crate::archive::{Archive, Result};
use crate::input::{Body, Input, Node};
use keyring::Keyring;
pub use login::login_for;

pub struct Atbak;

impl Format for Atbak {
    fn name(&self) -> &'static str {
        "atbak"
    }

    fn detect(&self, input: &Input) -> Option<Bid> {
        match &input.body {
            Body::File(source) => {
                header::detect(source, Confidence::possible(input, &[".atbak", ".atbake", ".atbuinf"]))
            }
            Body::Folder(folder) => store::evidence(folder)?.because("a folder of ATBU objects"),
        }
    }

    fn parts(&self, input: &Input, _: &Options) -> Result<Vec<Node>> {
        match &input.body {
            Body::File(_) => Ok(Vec::new()),
            Body::Folder(folder) => store::parts(folder),
        }
    }

    fn carver<'a>(&self, options: &'a Options) -> Result<Option<Box<dyn Carver + 'a>>> {
        Ok(Some(Box::new(carver::Objects::new(options)?)))
    }

    fn nature(&self) -> Nature {
        Nature::Backup
    }

    fn open<'a>(&self, input: &'a Input, options: &'a Options) -> Result<Box<dyn Archive + 'a>> {
        let keys = Keyring::new(options);
        Ok(match &input.body {
            Body::File(source) => {
                Box::new(single::Single { source, name: input.name(), keys, threads: options.threads })
            }
            Body::Folder(folder) => Box::new(store::Store::open(folder, keys, options)?),
        })
    }
}
