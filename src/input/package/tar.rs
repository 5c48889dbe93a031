//! A tar as a tree. Members are read in place, except sparse files in GNU's old form.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use tar::{Archive, Entry, EntryType, Header};

use crate::diagnostics::{Error, Finding, Result, describe_io};
use crate::input::spool::Spooled;
use crate::input::{
    Access, Child, ChildKind, Context, EntryPath, Expense, Keeper, PathIndex, Reader, Source, Splice, Spool, Tree,
    is_all_zeros,
};

const BLOCK: u64 = 512;
/// tar pads an archive to a multiple of this, so another that was appended starts at one.
const RECORD: u64 = 20 * BLOCK;
const CHECKSUM_AT: usize = 148;
const MAX_PIECES: usize = 1 << 20;
const MAX_LINKS_FOLLOWED: usize = 8;

pub struct Tar {
    source: Source,
    members: PathIndex<Member>,
}

enum Member {
    Plain(Range<u64>),
    /// The path of the member that has the bytes. ebakup links each content into a folder for its year.
    HardLink(Box<[u8]>),
    /// A sparse file in GNU's old form, by the offset of its header.
    Sparse(u64),
    /// A sparse file as GNU tar and bsdtar write it in pax: a map and then the pieces. With the size of the whole.
    Mapped(Range<u64>, u64),
    /// A member that cannot be read as a file, with what a message calls it.
    Other(&'static str),
}

pub fn is_header(block: &[u8]) -> bool {
    let Some(block) = block.get(..BLOCK as usize).filter(|block| block.first() != Some(&0)) else { return false };
    // A search asks this of every file, and the crate is slow to build its error.
    if !matches!(block.get(CHECKSUM_AT), Some(b'0'..=b'7' | b' ')) {
        return false;
    }
    let mut header = Header::from_byte_slice(block).clone();
    let Ok(stated) = header.cksum() else { return false };
    header.set_cksum();
    header.cksum().is_ok_and(|computed| computed == stated)
}

impl Tar {
    pub fn read(source: &Source, context: Context) -> Result<Self> {
        let mut members = PathIndex::new(context.clone());
        let mut start = 0;
        loop {
            let end = read_run(source, start, &mut members)?;
            let (next, is_blank) = next_header(source, end.max(start + BLOCK))?;
            let is_blank =
                is_blank && source.read(end..end.saturating_add(BLOCK)).is_ok_and(|block| is_all_zeros(&block));
            let gap = next.unwrap_or(source.len()).saturating_sub(end);
            match next {
                None if gap < BLOCK => {
                    context.report(Finding::damage("the tar is cut short; members may be missing").at(source.len()))
                }
                None if is_blank => {}
                Some(next) if is_blank && gap >= 2 * BLOCK && next.is_multiple_of(RECORD) => {
                    context
                        .report(Finding::warning("another tar follows the end of the first, and is read too").at(next));
                }
                _ => context.report(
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
        let context = self.members.context.join(file);
        let Spooled { source, failure } = Spool::limited(&context, Expense::Content).fill_from(stream, access)?;
        if let Some(error) = failure {
            context.report(Finding::damage(format!("it is cut short or damaged ({})", describe_io(&error))));
        }
        Ok(source)
    }
}

/// Adds the members from `start` on, up to the first block that is no header, and gives the offset of that block.
fn read_run(source: &Source, start: u64, members: &mut PathIndex<Member>) -> Result<u64> {
    let rest = source.part(start..source.len());
    let (mut archive, mut end) = (Archive::new(rest.reader(0..rest.len())), start);
    // An error only ends this run of members. The caller looks at the bytes there, and reports any damage.
    for mut entry in archive.entries_with_seek().map_err(Error::unreadable)?.map_while(io::Result::ok) {
        let data = start + entry.raw_file_position();
        let header = entry.header();
        let stored = if header.entry_type().is_gnu_sparse() { header.entry_size().unwrap_or(0) } else { entry.size() };
        let data = data..data.saturating_add(stored);
        end = data.end.checked_next_multiple_of(BLOCK).unwrap_or(u64::MAX);
        if let Some((path, kind, stored)) = describe(&mut entry, start, data) {
            members.add(&EntryPath::new(path), kind, stored)?;
        }
    }
    Ok(end)
}

/// A member's path, kind and place. `None` for what is no member, such as a volume's label.
fn describe(entry: &mut Entry<Reader>, start: u64, data: Range<u64>) -> Option<(Vec<u8>, ChildKind, Member)> {
    let mut path = entry.path_bytes().into_owned();
    let (kind, mut stored) = match entry.header().entry_type() {
        EntryType::XGlobalHeader => return None,
        kind if kind.as_byte() == b'V' => return None,
        kind if kind.is_dir() || path.ends_with(b"/") => (ChildKind::Folder, Member::Other("a folder")),
        EntryType::Regular | EntryType::Continuous => (ChildKind::File, Member::Plain(data.clone())),
        EntryType::GNUSparse => (ChildKind::File, Member::Sparse(start + entry.raw_header_position())),
        EntryType::Link => {
            let target =
                entry.link_name_bytes().map_or(Vec::new(), |target| PathIndex::<()>::path_of(&EntryPath::new(target)));
            (ChildKind::File, Member::HardLink(target.into()))
        }
        _ => (ChildKind::Other, Member::Other("a symlink or a special file")),
    };
    // Records that do not parse say nothing, as they do to the crate when it looks for the path.
    let Ok(Some(records)) = entry.pax_extensions() else { return Some((path, kind, stored)) };
    for record in records.filter_map(io::Result::ok) {
        match (record.key_bytes(), record.value().ok().and_then(|value| value.parse().ok())) {
            (b"GNU.sparse.name", _) => path = record.value_bytes().into(),
            (b"GNU.sparse.realsize", Some(size)) => stored = Member::Mapped(data.clone(), size),
            (b"GNU.sparse.size", _) => stored = Member::Other("a sparse file of a form from before 2007"),
            _ => {}
        }
    }
    Some((path, kind, stored))
}

/// The next header from `from` on, and whether there are only zeros before it. A hole does not count as zeros.
pub fn next_header(source: &Source, from: u64) -> Result<(Option<u64>, bool)> {
    let mut reader = source.reader_around_holes(from..u64::MAX);
    let mut block = Vec::new();
    let mut is_blank = true;
    loop {
        let offset = reader.offset();
        block.clear();
        reader.fill_buf().map_err(Error::unreadable)?;
        let next = match reader.by_ref().take(BLOCK).read_to_end(&mut block).map_err(Error::unreadable)? {
            0 => None,
            _ if is_header(&block) => Some(offset),
            _ => {
                is_blank &= is_all_zeros(&block);
                continue;
            }
        };
        return Ok((next, is_blank && reader.holes.within(from..offset).is_empty()));
    }
}

/// Puts a sparse member together. It starts with a count, and then an offset and a length for each piece, one number a line.
fn spliced(stored: &Source, size: u64) -> Result<Source> {
    let mut map = stored.reader(0..stored.len());
    let mut number = || {
        let mut line = Vec::new();
        map.by_ref().take(32).read_until(b'\n', &mut line).map_err(Error::unreadable)?;
        String::from_utf8_lossy(&line)
            .trim_end()
            .parse::<u64>()
            .map_err(|_| Error::corrupt("the map of its pieces is garbled"))
    };
    let mut pieces = Vec::new();
    for _ in 0..number()? {
        pieces.push((number()?, number()?));
        if pieces.len() > MAX_PIECES {
            return Err(Error::limit("it is sparse in more pieces than the limit of 1,048,576"));
        }
    }
    let mut splice = Splice::new(stored);
    let mut data = map.offset().next_multiple_of(BLOCK);
    for (offset, length) in pieces {
        splice.pad_to(offset, None);
        splice.push(data..data.saturating_add(length), None);
        data = data.saturating_add(length);
    }
    splice.pad_to(size, None);
    Ok(splice.finish().part(0..size))
}

impl Tree for Tar {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        Ok(self.members.children(folder))
    }

    fn open(&self, file: &[u8], access: Access) -> Result<Option<Source>> {
        let Some(mut stored) = self.members.file(file) else { return Ok(None) };
        for _ in 0..MAX_LINKS_FOLLOWED {
            let Member::HardLink(target) = stored else { break };
            // A file that was named twice is a link to itself the second time, and the first has been renamed.
            let target = if **target == *file { [target, &b"~2"[..]].concat() } else { target.to_vec() };
            stored = self.members.file(&target).unwrap_or(stored);
        }
        match stored {
            Member::Plain(data) => {
                let source = self.source.part(data.clone());
                let size = data.end - data.start;
                if source.len() < size {
                    let message = format!("it is cut short after {} of {size} bytes", source.len());
                    self.members.context.join(file).report(Finding::damage(message));
                }
                Ok(Some(source))
            }
            Member::Sparse(header) => {
                let mut archive = Archive::new(self.source.reader(*header..u64::MAX));
                let entry =
                    archive.entries().and_then(|mut entries| entries.next().ok_or(io::ErrorKind::UnexpectedEof)?);
                self.expand(file, &mut entry.map_err(Error::unreadable)?, access).map(Some)
            }
            Member::Mapped(data, size) => {
                self.members.context.join(file).charge(Expense::Content, *size)?;
                spliced(&self.source.part(data.clone()), *size).map(Some)
            }
            Member::HardLink(_) => Err(Error::corrupt("cannot read: it is a hard link to a member that the tar lacks")),
            Member::Other(what) => Err(Error::unsupported(format!("cannot read: it is {what}, in a tar"))),
        }
    }
}
