//! A tar as a tree. Members are read in place.

use std::io::{self, BufRead, Read};
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use tar::{Archive, Entry, EntryType, GnuExtSparseHeader, GnuHeader, GnuSparseHeader, Header, PaxExtension};

use super::{Child, ChildKind, EntryPath, PathIndex, Precedence, Sniffed, Tree};
use crate::diagnostics::{Code, Effect, Error, Finding, Result, counted};
use crate::source::{Access, Context, Expense, Reader, Source, Splice, is_all_zeros};

/// Two blocks of zeros end an archive.
const END_MARK: u64 = 2 * BLOCK;
/// tar pads an archive to whole records. These are the usual ones that are no power of two, in blocks.
const USUAL_RECORDS: [u64; 2] = [20, 126];
/// More padding than this gets a warning, since a download that set its space aside and then stopped looks the same.
const MAX_PADDING: u64 = 1 << 20;
const CHECKSUM: Range<usize> = 148..156;
const TYPE_AT: usize = 156;
const VOLUME_LABEL: u8 = b'V';

pub struct Tar {
    source: Source,
    members: PathIndex<TarMember>,
}

#[derive(Clone)]
enum TarMember {
    Plain(Range<u64>),
    Sparse(Range<u64>, Box<Sparse>),
    /// The path of an earlier member that has the bytes. ebakup links each content into a folder for its year.
    HardLink(Box<[u8]>),
    /// A member that cannot be read as a file, with what a message calls it.
    Other(&'static str),
}

/// How a run of members ends.
enum RunEnd {
    /// At this offset the next header should follow at once.
    Paused(u64),
    /// The block at this offset is no header.
    Stopped(u64),
}

pub fn is_header(block: &[u8]) -> bool {
    let Some(block) = block.get(..BLOCK as usize).filter(|block| block.first() != Some(&0)) else { return false };
    // A quick rejection: a search asks this of every file, and the tar crate is slow to build its error.
    if !matches!(block.get(CHECKSUM.start), Some(b'0'..=b'7' | b' ')) {
        return false;
    }
    let Ok(stated) = Header::from_byte_slice(block).cksum() else { return false };
    let summed = block.iter().enumerate().map(|(at, &byte)| if CHECKSUM.contains(&at) { b' ' } else { byte });
    // Old tars of Sun and HP added the bytes as signed numbers.
    let signed: i64 = summed.clone().map(|byte| i64::from(byte as i8)).sum();
    summed.map(u32::from).sum::<u32>() == stated || signed == i64::from(stated)
}

impl Tar {
    pub fn read(source: &Source, context: Context) -> Result<Self> {
        let mut members = PathIndex::new(context.clone());
        let mut start = 0;
        // Where the last of several joined tars starts.
        let mut base = 0;
        loop {
            let end = match read_run(source, start, &mut members)? {
                RunEnd::Paused(next) => {
                    start = next;
                    continue;
                }
                RunEnd::Stopped(end) => end,
            };
            let (next, is_blank) = next_header(source, end.max(start + BLOCK))?;
            if let Some(finding) = judge_gap(source, base, end, next, is_blank) {
                context.report(finding);
            }
            let Some(next) = next else { break };
            start = next;
            base = if is_blank { next } else { base };
        }
        follow_links(&mut members);
        Ok(Self { source: source.clone(), members: members.sorted(Precedence::Last)? })
    }

    /// A member's bytes, and whether they are more than the tar stores for it.
    fn member(&self, file: &[u8]) -> Result<Option<(Source, bool)>> {
        let stored = |data: &Range<u64>| {
            let source = self.source.part(data.clone());
            let size = data.end - data.start;
            if source.len() < size {
                let finding =
                    Finding::incomplete(Code::Truncated, "it is truncated").with_ranges(Some(source.len()..size));
                self.members.context.join(file).report(finding);
            }
            source
        };
        match self.members.file(file) {
            None => Ok(None),
            Some(TarMember::Plain(data)) => Ok(Some((stored(data), false))),
            Some(TarMember::Sparse(data, sparse)) => Ok(Some((sparse.splice(&stored(data))?, true))),
            Some(TarMember::HardLink(_)) => {
                Err(Error::corrupt("cannot read: it is a hard link to a member that the tar lacks"))
            }
            Some(TarMember::Other(what)) => Err(Error::unsupported(format!("cannot read: it is {what}, in a tar"))),
        }
    }
}

/// Whether padding explains that a tar whose members take `used` bytes has `length`. A tape or `dd` may have padded it once more.
fn is_padded_to(used: u64, length: u64) -> bool {
    let powers_of_two = || (0..u32::BITS).map(|power| 1 << power);
    let padded = |length: u64, record: u64| length.checked_next_multiple_of(record * BLOCK);
    let by_tar = USUAL_RECORDS.into_iter().chain(powers_of_two()).filter_map(|record| padded(used + END_MARK, record));
    length <= used + END_MARK
        || by_tar.into_iter().any(|own| powers_of_two().any(|record| padded(own, record) == Some(length)))
}

/// Judges the bytes from `end`, where a run of members stopped, up to the `next` header or the end of the file. `is_blank`
/// says that [`next_header`] passed only zeros, and the tar starts at `base`.
fn judge_gap(source: &Source, base: u64, end: u64, next: Option<u64>, is_blank: bool) -> Option<Finding> {
    let is_zeros = |range: Range<u64>| source.read(range).is_ok_and(|bytes| is_all_zeros(&bytes));
    let gap = next.unwrap_or(source.len()).saturating_sub(end);
    let is_blank = is_blank && is_zeros(end..end.saturating_add(BLOCK));
    let has_end_mark = gap >= END_MARK && end > 0 && is_zeros(end..end + END_MARK);
    // If the file still ends as a tar does, then the zeros at `end` have wiped out a header.
    let ends_as_tar = || source.len().is_multiple_of(BLOCK) && is_zeros(source.len() - END_MARK..source.len());
    let is_padding = || is_padded_to(end - base, end - base + gap);
    let bytes = counted(gap, "byte");
    Some(match next {
        None if gap < BLOCK => {
            Finding::incomplete(Code::Truncated, "the tar is truncated").and_may_lack_files().at(source.len())
        }
        None if is_blank && gap <= MAX_PADDING && is_padding() => return None,
        None if is_blank => {
            let effect = if is_padding() { Effect::None } else { Effect::Incomplete };
            Finding::new(Code::Truncated, effect, format!("the tar ends in {bytes} of zeros"))
                .and_may_lack_files()
                .near(end)
                .hint("a copy or download that stopped early leaves zeros at the end: fetch the tar again")
        }
        None if has_end_mark && !ends_as_tar() => {
            let message = format!("the tar is followed by {} without any file", counted(gap - END_MARK, "byte"));
            Finding::harmless(Code::TrailingData, message).at(end + END_MARK)
        }
        Some(next) if has_end_mark && is_blank && is_padding() => {
            Finding::harmless(Code::TrailingData, "another tar follows the first, and is read too")
                .and(format!("if they were one, {bytes} of it are wiped"))
                .at(next)
        }
        _ => Finding::incomplete(Code::Corrupt, format!("the tar is damaged: any files in {bytes} are lost")).at(end),
    })
}

/// Adds the members from `start` on, for as long as the tar crate can follow them.
fn read_run(source: &Source, start: u64, members: &mut PathIndex<TarMember>) -> Result<RunEnd> {
    let rest = source.part(start..source.len());
    let mut archive = Archive::new(rest.reader(0..rest.len()));
    let mut end = start;
    // An error only ends this run of members. The caller looks at the bytes there, and reports any damage.
    for mut entry in archive.entries_with_seek().map_err(Error::unreadable)?.map_while(io::Result::ok) {
        let header = entry.header();
        let stated = if header.entry_type().is_gnu_sparse() { header.entry_size().unwrap_or(0) } else { entry.size() };
        // GNU tar ignores the size in these headers, but the tar crate would skip that many bytes.
        let has_false_size = stated > 0 && matches!(header.entry_type(), EntryType::Directory | EntryType::Link);
        let first = start + entry.raw_file_position();
        let mut data = first..first.saturating_add(if has_false_size { 0 } else { stated });
        match describe(&mut entry, source, &mut data) {
            Ok(Some((path, kind, member))) => members.add(&EntryPath::new(path), kind, member)?,
            Ok(None) => {}
            Err(_) => break,
        }
        end = data.end.checked_next_multiple_of(BLOCK).unwrap_or(u64::MAX);
        if has_false_size {
            return Ok(RunEnd::Paused(end));
        }
    }
    // GNU tar leaves a volume label's size empty, which the tar crate refuses.
    let block = source.peek(end..end.saturating_add(BLOCK));
    let is_label = block.get(TYPE_AT) == Some(&VOLUME_LABEL) && is_header(&block);
    Ok(if is_label { RunEnd::Paused(end + BLOCK) } else { RunEnd::Stopped(end) })
}

/// A member's path, kind and data; `None` for a header that is not a member. Corrects `data` for a sparse member.
fn describe(
    entry: &mut Entry<Reader>,
    tar: &Source,
    data: &mut Range<u64>,
) -> Result<Option<(Vec<u8>, ChildKind, TarMember)>> {
    let mut path = entry.path_bytes().into_owned();
    let header = entry.header();
    let (kind, mut member) = match header.entry_type() {
        EntryType::XGlobalHeader => return Ok(None),
        kind if kind.as_byte() == VOLUME_LABEL => return Ok(None),
        kind if kind.is_dir() || path.ends_with(b"/") => (ChildKind::Folder, TarMember::Other("a folder")),
        EntryType::GNUSparse if let Some(header) = header.as_gnu() => {
            let sparse = Sparse::from_header(header, tar, data)?;
            (ChildKind::File, TarMember::Sparse(data.clone(), sparse.into()))
        }
        EntryType::Link => {
            let target =
                entry.link_name_bytes().map_or(Vec::new(), |target| PathIndex::<()>::path_of(&EntryPath::new(target)));
            (ChildKind::File, TarMember::HardLink(target.into()))
        }
        EntryType::Symlink | EntryType::Char | EntryType::Block | EntryType::Fifo => {
            (ChildKind::Other, TarMember::Other("a symlink or a special file"))
        }
        // POSIX says to take an unknown type for a regular file.
        _ => (ChildKind::File, TarMember::Plain(data.clone())),
    };
    // Malformed pax records are ignored, as the tar crate ignores them when it looks for the path.
    if let Ok(Some(records)) = entry.pax_extensions() {
        let records: Vec<_> = records.filter_map(io::Result::ok).collect();
        if let Some(name) = records.iter().find(|record| record.key_bytes() == b"GNU.sparse.name") {
            path = name.value_bytes().into();
        }
        if let Some(sparse) = Sparse::from_records(&records) {
            member = TarMember::Sparse(data.clone(), sparse.into());
        }
    }
    Ok(Some((path, kind, member)))
}

/// Replaces each hard link with the member that had its target's path at that point. A later one of that path is another file.
fn follow_links(members: &mut PathIndex<TarMember>) {
    let mut targets = HashMap::<Box<[u8]>, Option<(ChildKind, TarMember)>>::default();
    for member in members.all() {
        if let TarMember::HardLink(target) = member {
            targets.insert(target.clone(), None);
        }
    }
    for (path, kind, member) in members.all_mut() {
        if let TarMember::HardLink(target) = member
            && let Some(Some(linked)) = targets.get(target)
        {
            (*kind, *member) = linked.clone();
        }
        if let Some(latest) = targets.get_mut(path) {
            *latest = Some((*kind, member.clone()));
        }
    }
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

impl Tree for Tar {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        Ok(self.members.children(folder))
    }

    fn open(&self, file: &[u8], _: Access) -> Result<Option<Source>> {
        let Some((source, is_expanded)) = self.member(file)? else { return Ok(None) };
        if is_expanded {
            self.members.context.join(file).charge(Expense::Content, source.len())?;
        }
        Ok(Some(source))
    }

    /// Sniffing a sparse member is not charged to the expansion limit, however large it is.
    fn sniff(&self, file: &[u8]) -> Result<Option<Sniffed>> {
        self.member(file)?.map(|(source, _)| Sniffed::at(&source)).transpose()
    }

    fn offset(&self, path: &[u8]) -> Option<u64> {
        self.members.first_offset(path, |member| match member {
            TarMember::Plain(data) | TarMember::Sparse(data, _) => Some(data.start),
            TarMember::HardLink(_) | TarMember::Other(_) => None,
        })
    }

    fn is_streamed(&self) -> bool {
        self.source.is_remote()
    }

    fn count(&self) -> usize {
        self.members.count()
    }
}

/// A tar is made of blocks of this size.
pub const BLOCK: u64 = 512;
const MAX_PIECES: usize = 1 << 20;

/// A range of the whole file that the tar stores. The rest of the file is zeros.
#[derive(Clone, Copy)]
struct SparseRange {
    offset: u64,
    length: u64,
}

#[derive(Clone)]
struct Sparse {
    /// The size of the whole file.
    pub size: u64,
    /// The stored ranges. `None` in pax 1.0, where their list stands in front of the data.
    pieces: Option<Arc<[SparseRange]>>,
}

fn garbled() -> Error {
    Error::corrupt("the map of its pieces is garbled")
}

fn number(digits: &[u8]) -> Option<u64> {
    std::str::from_utf8(digits).ok()?.trim_end().parse().ok()
}

impl Sparse {
    /// Reads GNU's old form. Its list goes on in blocks after the header, so this also moves `data` past those.
    fn from_header(header: &GnuHeader, tar: &Source, data: &mut Range<u64>) -> Result<Self> {
        let mut pieces = Vec::new();
        let mut add = |slots: &[GnuSparseHeader]| {
            for slot in slots.iter().filter(|slot| !slot.is_empty()) {
                pieces.push(SparseRange { offset: slot.offset()?, length: slot.length()? });
            }
            std::io::Result::Ok(())
        };
        add(&header.sparse).map_err(|_| garbled())?;
        let mut goes_on = header.is_extended();
        while goes_on {
            let mut block = GnuExtSparseHeader::new();
            let mut reader = tar.reader(data.start..u64::MAX);
            reader.read_exact(block.as_mut_bytes()).map_err(Error::unreadable)?;
            add(block.sparse()).map_err(|_| garbled())?;
            goes_on = block.is_extended();
            *data = data.start + BLOCK..data.end.saturating_add(BLOCK);
        }
        Ok(Self { size: header.real_size().map_err(|_| garbled())?, pieces: Some(pieces.into()) })
    }

    /// Reads the pax forms 0.0, 0.1 and 1.0. `None` if the member is not sparse.
    fn from_records(records: &[PaxExtension]) -> Option<Self> {
        let mut size = None;
        let mut numbers = Vec::new();
        for record in records {
            let value = record.value_bytes();
            match record.key_bytes() {
                b"GNU.sparse.realsize" => return Some(Self { size: number(value)?, pieces: None }),
                b"GNU.sparse.size" => size = number(value),
                b"GNU.sparse.offset" | b"GNU.sparse.numbytes" | b"GNU.sparse.map" => {
                    // A number that does not parse makes a piece that no file holds, which `splice` reports.
                    numbers.extend(value.split(|&byte| byte == b',').map(|digits| number(digits).unwrap_or(u64::MAX)));
                }
                _ => {}
            }
        }
        let pieces = numbers.as_chunks().0.iter().map(|&[offset, length]| SparseRange { offset, length });
        Some(Self { size: size?, pieces: Some(pieces.collect()) })
    }

    /// Puts the whole file together from the member's `stored` bytes.
    pub fn splice(&self, stored: &Source) -> Result<Source> {
        let (pieces, mut data) = match &self.pieces {
            Some(pieces) => (pieces.clone(), 0),
            None => leading_list(stored)?,
        };
        let mut splice = Splice::default();
        for &SparseRange { offset, length } in pieces.iter() {
            if offset < splice.len() || offset.checked_add(length).is_none_or(|end| end > self.size) {
                return Err(garbled());
            }
            splice.pad_to(offset, None);
            splice.push(data..data.saturating_add(length), None);
            data = data.saturating_add(length);
        }
        splice.pad_to(self.size, None);
        Ok(splice.over(stored))
    }
}

/// Reads a count, and then an offset and a length for each piece, one number a line. Also gives where the data starts.
fn leading_list(stored: &Source) -> Result<(Arc<[SparseRange]>, u64)> {
    let mut list = stored.reader(0..stored.len());
    let mut next = || {
        let mut line = Vec::new();
        list.by_ref().take(32).read_until(b'\n', &mut line).map_err(Error::unreadable)?;
        number(&line).ok_or_else(garbled)
    };
    let mut pieces = Vec::new();
    for _ in 0..next()? {
        pieces.push(SparseRange { offset: next()?, length: next()? });
        if pieces.len() > MAX_PIECES {
            return Err(Error::limit("it is sparse in more pieces than the limit of 1,048,576"));
        }
    }
    Ok((pieces.into(), list.offset().next_multiple_of(BLOCK)))
}
