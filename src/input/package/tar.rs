//! A tar as a tree. Members are read in place, unless they were stored without their holes.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use tar::{Archive, Entry, EntryType, Header};

use super::tar_holes::Holed;
use crate::archive::{EntryPath, Error, Finding, Result, describe_io, is_all_zeros};
use crate::input::spool::{Spooled, spool};
use crate::input::{Access, Child, ChildKind, Keeper, Members, Reader, Source, Tree, Way};

const BLOCK: u64 = 512;
/// tar pads an archive to a multiple of this, so another that was appended starts at one.
const RECORD: u64 = 20 * BLOCK;
const CHECKSUM_AT: usize = 148;
const MAX_LINKS_FOLLOWED: usize = 8;

pub struct Tar {
    source: Source,
    members: Members<Stored>,
}

enum Stored {
    Plain(Range<u64>),
    /// The path of the member that has the bytes. ebakup links each content into a folder for its year.
    HardLink(Box<[u8]>),
    /// GNU's old form: where its header is.
    Sparse(u64),
    /// The form of GNU and bsdtar in pax: a map and then the pieces. With the size of the whole.
    Mapped(Range<u64>, u64),
    /// What it is instead of a file that can be read.
    Other(&'static str),
}

pub fn is_header(block: &[u8]) -> bool {
    let Some(block) = block.get(..BLOCK as usize).filter(|block| block.first() != Some(&0)) else { return false };
    // Every file of a search is asked this, and the crate takes long to word its refusal.
    if !matches!(block.get(CHECKSUM_AT), Some(b'0'..=b'7' | b' ')) {
        return false;
    }
    let mut header = Header::from_byte_slice(block).clone();
    let Ok(stated) = header.cksum() else { return false };
    header.set_cksum();
    header.cksum().is_ok_and(|computed| computed == stated)
}

impl Tar {
    pub fn read(source: &Source, way: Way) -> Result<Self> {
        let (mut members, mut start) = (Members::new(way.clone()), 0);
        loop {
            let end = read_run(source, start, &mut members)?;
            let (next, is_blank) = next_header(source, end.max(start + BLOCK))?;
            let is_blank =
                is_blank && is_all_zeros(&source.read(end..end.saturating_add(BLOCK)).map_err(Error::unreadable)?);
            let gap = next.unwrap_or(source.len()).saturating_sub(end);
            match next {
                None if gap < BLOCK => {
                    way.note(Finding::damage("the tar is cut short; members may be missing").at(source.len()))
                }
                None if is_blank => {}
                Some(next) if is_blank && gap >= 2 * BLOCK && next.is_multiple_of(RECORD) => {
                    way.note(Finding::warning("another tar follows the end of the first, and is read too").at(next));
                }
                _ => way.note(
                    Finding::damage(format!("the tar is damaged: any members in the {gap} bytes from here are lost"))
                        .at(end),
                ),
            }
            let Some(next) = next else { break };
            start = next;
        }
        Ok(Self { source: source.clone(), members: members.sorted(Keeper::Last)? })
    }

    fn expand(&self, file: &[u8], stream: &mut dyn Read, access: Access) -> Result<Source> {
        let Spooled { source, failure } =
            spool(&mut stream.take(self.members.allowance(file).saturating_add(1)), access, &self.members.way.halt)?;
        self.members.pay_for(file, source.len())?;
        Ok(source.damaged(
            failure.map(|error| Finding::damage(format!("it is cut short or damaged ({})", describe_io(&error)))),
        ))
    }
}

/// Adds the members from `start` on, up to the first block that is no header. Gives where that is.
fn read_run(source: &Source, start: u64, members: &mut Members<Stored>) -> Result<u64> {
    let rest = source.part(start..source.len());
    let (mut archive, mut end) = (Archive::new(rest.reader(0..rest.len())), start);
    // What ends the run is judged by the caller, from the bytes there.
    for mut entry in archive.entries_with_seek().map_err(Error::unreadable)?.map_while(io::Result::ok) {
        let data = start + entry.raw_file_position();
        let stored = if entry.header().entry_type().is_gnu_sparse() {
            entry.header().entry_size().unwrap_or(0)
        } else {
            entry.size()
        };
        let data = data..data.saturating_add(stored);
        end = data.end.checked_next_multiple_of(BLOCK).unwrap_or(u64::MAX);
        if let Some((path, kind, stored)) = describe(&mut entry, start, data) {
            members.add(&EntryPath::new(path), kind, stored)?;
        }
    }
    Ok(end)
}

/// `None` for what is no member, such as a volume's label.
fn describe(entry: &mut Entry<Reader>, start: u64, data: Range<u64>) -> Option<(Vec<u8>, ChildKind, Stored)> {
    let mut path = entry.path_bytes().into_owned();
    let (kind, mut stored) = match entry.header().entry_type() {
        EntryType::XGlobalHeader => return None,
        kind if kind.as_byte() == b'V' => return None,
        kind if kind.is_dir() || path.ends_with(b"/") => (ChildKind::Folder, Stored::Other("a folder")),
        EntryType::Regular | EntryType::Continuous => (ChildKind::File, Stored::Plain(data.clone())),
        EntryType::GNUSparse => (ChildKind::File, Stored::Sparse(start + entry.raw_header_position())),
        EntryType::Link => {
            let target =
                entry.link_name_bytes().map_or(Vec::new(), |target| Members::<()>::path_of(&EntryPath::new(target)));
            (ChildKind::File, Stored::HardLink(target.into()))
        }
        _ => (ChildKind::Other, Stored::Other("a symlink or a special file")),
    };
    // Records that do not parse say nothing, as they do to the crate when it looks for the path.
    let Ok(Some(records)) = entry.pax_extensions() else { return Some((path, kind, stored)) };
    for record in records.filter_map(io::Result::ok) {
        match (record.key_bytes(), record.value().ok().and_then(|value| value.parse().ok())) {
            (b"GNU.sparse.name", _) => path = record.value_bytes().into(),
            (b"GNU.sparse.realsize", Some(size)) => stored = Stored::Mapped(data.clone(), size),
            (b"GNU.sparse.size", _) => stored = Stored::Other("a sparse file of a form from before 2007"),
            _ => {}
        }
    }
    Some((path, kind, stored))
}

/// The next header from `from` on, and whether there are only zeros before it.
fn next_header(source: &Source, from: u64) -> Result<(Option<u64>, bool)> {
    let (mut reader, mut block, mut is_blank) = (source.reader(from..u64::MAX), Vec::new(), true);
    loop {
        let offset = reader.offset();
        block.clear();
        reader.fill_buf().map_err(Error::unreadable)?;
        match reader.by_ref().take(BLOCK).read_to_end(&mut block).map_err(Error::unreadable)? {
            0 => return Ok((None, is_blank)),
            _ if is_all_zeros(&block) => {}
            _ if is_header(&block) => return Ok((Some(offset), is_blank)),
            _ => is_blank = false,
        }
    }
}

impl Tree for Tar {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        Ok(self.members.children(folder))
    }

    fn open(&self, file: &[u8], access: Access) -> Result<Option<Source>> {
        let Some(mut stored) = self.members.file(file) else { return Ok(None) };
        for _ in 0..MAX_LINKS_FOLLOWED {
            let Stored::HardLink(target) = stored else { break };
            // A file that was named twice is a link to itself the second time, and the first has been renamed.
            let target = if **target == *file { [target, &b"~2"[..]].concat() } else { target.to_vec() };
            stored = self.members.file(&target).unwrap_or(stored);
        }
        match stored {
            Stored::Plain(data) => {
                let source = self.source.part(data.clone());
                let (length, size) = (source.len(), data.end - data.start);
                let damage =
                    (length < size).then(|| Finding::damage(format!("it is cut short after {length} of {size} bytes")));
                Ok(Some(source.damaged(damage)))
            }
            Stored::Sparse(header) => {
                let mut archive = Archive::new(self.source.reader(*header..u64::MAX));
                let entry =
                    archive.entries().and_then(|mut entries| entries.next().ok_or(io::ErrorKind::UnexpectedEof)?);
                self.expand(file, &mut entry.map_err(Error::unreadable)?, access).map(Some)
            }
            Stored::Mapped(data, size) => {
                let stored = self.source.part(data.clone());
                self.expand(file, &mut Holed::new(&stored, *size).map_err(Error::unreadable)?, access).map(Some)
            }
            Stored::HardLink(_) => Err(Error::input("cannot read: it is a hard link to a member that the tar lacks")),
            Stored::Other(what) => Err(Error::input(format!("cannot read: it is {what}, in a tar"))),
        }
    }
}
