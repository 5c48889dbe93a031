//! From an INPUT argument to what it means: on a disk or in a bucket, inside other files, or carved from one.

use std::path::Path;

use super::args::{Common, Reading};
use super::origin::Origin;
use super::report::Reporter;
use crate::archive::Result;
use crate::formats::atbak;
use crate::formats::nested::{Explorer, Meter, split_path};
use crate::input::bucket::{self, Address};
use crate::input::{Input, Way};
use crate::output::Observer;

pub struct Start<'a> {
    place: Place<'a>,
    reading: Reading,
    /// Leads to the part of the argument that is on disk.
    pub way: Way,
}

enum Place<'a> {
    /// With the names that go on inside it.
    Disk(&'a Path, Vec<&'a [u8]>),
    Bucket(Address<'a>),
}

struct Bar(Reporter);

impl Meter for Bar {
    fn expect(&self, bytes: u64) {
        self.0.expect(|| bytes);
    }

    fn advance(&self, bytes: u64) {
        self.0.advance(bytes);
    }
}

impl<'a> Start<'a> {
    pub fn new(argument: &'a Path, reading: Reading, is_recursive: bool) -> Result<Self> {
        let (start, place) = match Address::parse(argument)? {
            Some(address) => (argument, Place::Bucket(address)),
            None => {
                let (start, names) = split_path(argument);
                (start, Place::Disk(start, names))
            }
        };
        let way = if is_recursive { reading.way_to_many(start) } else { reading.way_to(start) };
        Ok(Self { place, reading, way: if reading.carve { way.for_carving() } else { way } })
    }

    /// The way to a file that an option names. What halts reading it halts the run.
    pub fn way_beside(&self, path: &Path) -> Way {
        let mut way = self.reading.way_to(path);
        way.halt = self.way.halt.clone();
        way
    }

    pub fn is_remote(&self) -> bool {
        matches!(self.place, Place::Bucket(_))
    }

    pub fn origin(&self) -> Result<Origin> {
        match self.place {
            Place::Disk(start, _) => Origin::of(start).map_err(|error| error.about(&self.way.shown)),
            Place::Bucket(_) => Ok(Origin::default()),
        }
    }

    pub fn reach(&self, explorer: &Explorer, common: Common) -> Result<Input> {
        let (input, names) = match &self.place {
            Place::Disk(start, names) => (explorer.open_start(start, self.way.clone())?, names.clone()),
            Place::Bucket(address) => {
                bucket::open(address, &|| atbak::login_for(address, &explorer.options), self.way.clone())?
            }
        };
        if self.reading.carve {
            explorer.go_down_carving(input, &names, &Bar(Reporter::new(String::new(), common)))
        } else {
            explorer.go_down(input, &names)
        }
    }

    /// What has halted the run explains whatever failed after it.
    pub fn unless_halted<T>(&self, result: Result<T>) -> Result<T> {
        match self.way.halt.cause() {
            Some(halt) => Err(halt.clone().about(&self.way.shown)),
            None => result,
        }
    }
}
