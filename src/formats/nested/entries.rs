//! Any format's listing as a tree.

use std::io::{self, Write};

use super::held::Held;
use crate::archive::{Attempt, Error, ErrorKind, Integrity, Kind, Result};
use crate::input::{Access, Child, ChildKind, GLANCE, Glance, Keeper, Members, Source, Spool, Tree, Way, cannot_spool};

pub struct Entries {
    held: Held,
    members: Members<usize>,
}

/// Takes up to `room` bytes and then fails, which ends an extraction.
struct Capped<W> {
    out: W,
    room: u64,
}

impl<W: Write> Write for Capped<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.room == 0 {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        let count = self.out.write(bytes.get(..self.room.try_into().unwrap_or(usize::MAX)).unwrap_or(bytes))?;
        self.room -= count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

impl Entries {
    /// `way` leads into the archive.
    pub fn new(held: Held, way: Way) -> Result<Self> {
        let mut members = Members::new(way);
        for (index, entry) in held.listing().entries() {
            let kind = match entry.kind {
                Kind::File => ChildKind::File,
                Kind::Folder => ChildKind::Folder,
                _ => ChildKind::Other,
            };
            members.add(&entry.path, kind, index)?;
        }
        Ok(Self { held, members: members.sorted(Keeper::First)? })
    }

    fn file(&self, path: &[u8]) -> Result<Option<usize>> {
        let Some(&index) = self.members.file(path) else { return Ok(None) };
        match self.held.listing().known_entry(index)?.kind {
            Kind::File => Ok(Some(index)),
            kind => Err(Error::input(format!("cannot read: it is no file ({})", kind.name()))),
        }
    }

    fn in_place(&self, index: usize) -> Option<Source> {
        Some(self.held.input().source()?.part(self.held.listing().shortcuts()?.span(index)?))
    }

    fn spooled(&self, file: &[u8], index: usize, access: Access) -> Result<Attempt<Source>> {
        let room = self.members.allowance(file);
        let halt = &self.members.way.halt;
        match self.held.listing().best_copy(index, || Ok(Capped { out: Spool::new(halt), room })) {
            Ok(Attempt { out, length, integrity, spare }) => {
                Ok(Attempt { out: out.out.finish(access)?, length, integrity, spare })
            }
            Err(error) => Err(match error.kind {
                ErrorKind::ClosedPipe => self.members.way.past_the_limit("it expands"),
                ErrorKind::Output(Some(number)) => cannot_spool(&io::Error::from_raw_os_error(number), halt),
                ErrorKind::Output(None) => cannot_spool(&io::Error::other(error.message), halt),
                _ => error,
            }),
        }
    }
}

impl Tree for Entries {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        Ok(self.members.children(folder))
    }

    fn open(&self, file: &[u8], access: Access) -> Result<Option<Source>> {
        let (Some(index), listing) = (self.file(file)?, self.held.listing()) else { return Ok(None) };
        let (mut source, mut integrity) = match self.in_place(index) {
            Some(source) => (source, listing.extract(index, &mut io::sink())?),
            None => self.spooled(file, index, access).map(|attempt| (attempt.out, attempt.integrity))?,
        };
        let mut bytes = source.len();
        if let Some((medium, shortcuts)) = self.held.input().source().zip(listing.shortcuts()) {
            let slack = shortcuts.slack(index)?;
            if !slack.is_empty() && !integrity.is_damaged() && shortcuts.lacks_only_its_slack(index) {
                integrity = Integrity::Unchecked;
            }
            bytes += slack.iter().map(|range| range.end - range.start).sum::<u64>();
            source = source.followed_by(medium, slack).suspecting(shortcuts.suspect(index));
        }
        self.members.pay_for(file, bytes)?;
        Ok(Some(source.damaged(integrity.into_finding())))
    }

    fn glance(&self, file: &[u8]) -> Result<Option<Glance>> {
        let (Some(index), listing) = (self.file(file)?, self.held.listing()) else { return Ok(None) };
        let length = listing.known_entry(index)?.size;
        // A file of no length may have slack.
        if length == Some(0) {
            let Some(empty) = self.open(file, Access::Plain)? else { return Ok(None) };
            return Glance::at(&empty.with_slack(GLANCE as u64).map_err(Error::unreadable)?.unwrap_or(empty)).map(Some);
        }
        if let Some(source) = self.in_place(index) {
            return Glance::at(&source).map(Some);
        }
        let mut start = Capped { out: Vec::new(), room: GLANCE as u64 };
        match listing.extract(index, &mut start) {
            Err(error) if error.kind != ErrorKind::ClosedPipe => Err(error),
            // Damage to it is the archive's to report, as this is one of its entries.
            _ => Ok(Some(Glance { start: start.out, length })),
        }
    }
}
