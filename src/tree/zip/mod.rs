//! A zip as a tree. A member that is stored as it is gets read in place.

mod directory;
mod headers;

use std::io::{self, Read};

use super::node::{BLANK_SNIFF_BYTES, SNIFF_BYTES};
use super::{Child, ChildKind, EntryPath, Metadata, PathIndex, Precedence, Sniffed, Tree};
use crate::diagnostics::{Code, Effect, Error, Escaped, Finding, Result, counted, describe_io};
use crate::source::{
    Access, CHUNK, Context, Expense, Fault, Method, Source, Splice, Spool, Spooled, Stages, Unpacker, copy_hashing,
    is_all_zeros,
};
use directory::{WRAP, read_directory};
use headers::{FIXED_BYTES, LocalHeader, MemberRecord, SizeAndCrc, guess_data_start, scan_headers, starts_at};

pub use directory::{END_SIGNATURE, EndRecord, has_whole_directory};
pub use headers::{first_offset, next_local_header};

const MAX_SYMLINK: u64 = 4096;
/// How much a message shows of a header's name that disagrees with the directory. A longer one is mostly the member's
/// data.
const MAX_NAME_SHOWN: usize = 255;
/// The best ratio that deflate can reach.
const BEST_RATIO: u64 = 1032;

pub struct Zip {
    source: Source,
    members: PathIndex<MemberRecord>,
    /// Set if some members share bytes, so even those read in place can add up to more than the zip.
    overlaps: bool,
}

/// The sum of the members' sizes, if some share bytes.
fn overlapping_total(members: &PathIndex<MemberRecord>) -> Option<u64> {
    let end = |record: &MemberRecord| record.offset.saturating_add(FIXED_BYTES).saturating_add(record.packed);
    let mut records: Vec<_> = members.all().collect();
    records.sort_by_key(|record| record.offset);
    let overlaps = records.windows(2).any(|pair| matches!(pair, [one, next] if end(one) > next.offset));
    overlaps.then(|| {
        records.iter().filter_map(|record| record.check).fold(0, |total: u64, check| total.saturating_add(check.size))
    })
}

fn add(members: &mut PathIndex<MemberRecord>, source: &Source, path: &[u8], mut record: MemberRecord) -> Result<()> {
    // macOS puts each file's Finder information in this folder, under the file's own name.
    if path.split(|&byte| byte == b'/').any(|name| name == b"__MACOSX") {
        return Ok(());
    }
    // No CRC covers the directory, and one wrong bit there makes a file look like a folder or a symlink.
    record.is_symlink = record.is_symlink && may_be_symlink(source, &record);
    let kind = match path {
        [.., b'/'] if record.check.is_none_or(|check| check.size == 0 || check.crc == 0) => ChildKind::Folder,
        _ if record.is_symlink => ChildKind::Other,
        _ => ChildKind::File,
    };
    members.add(&EntryPath::new(path), kind, record)
}

/// Whether a member's content could be a symlink's target. If it cannot be read, the directory is believed.
fn may_be_symlink(source: &Source, record: &MemberRecord) -> bool {
    let start = LocalHeader::read(source, record.offset, 0).and_then(|header| {
        start_of(&source.part(header.end..header.end.saturating_add(record.packed)), method_of(record)?)
    });
    record.check.is_none_or(|check| check.size <= MAX_SYMLINK) && !start.is_ok_and(|start| start.contains(&0))
}

impl Zip {
    pub fn read(source: &Source, context: Context) -> Result<Self> {
        let end = EndRecord::of(source);
        let shift = end.as_ref().and_then(|end| end.zip64_shift(source)).unwrap_or(0);
        let mut members = PathIndex::new(context.clone());
        let mut first = u64::MAX;
        let mut listed = 0u64;
        let is_whole = read_directory(source, shift, &mut |path, record| {
            first = record.offset.min(first);
            listed += 1;
            add(&mut members, source, &path, record)
        })?;
        let start = first_offset(source.head());
        // Where the parts of a spanned zip have been joined, each offset counts from the start of its own part.
        let is_joined = start > Some(0) && end.is_some_and(|end| end.is_later_part);
        // The last directory in a cut zip may be that of a zip inside it.
        let is_its_own = start.is_none_or(|start| first <= start);
        if !is_whole || !is_its_own || is_joined {
            members = PathIndex::new(context.clone());
            let mut found = 0;
            scan_headers(source, &mut |path, record| {
                found += 1;
                add(&mut members, source, &path, record)
            })?;
            if !(is_joined && is_whole && found == listed) {
                context.report(
                    Finding::incomplete(Code::Corrupt, "the zip is truncated or its directory is damaged")
                        .and_may_lack_files(),
                );
            }
        } else if first == 0 && !starts_at(source, 0) {
            context.report(
                Finding::repaired(Code::Corrupt, "the start of the zip is damaged; its directory names the files")
                    .at(0),
            );
        }
        let total = overlapping_total(&members);
        if let Some(total) = total.filter(|&total| total > context.limits.expansion_limit()) {
            return Err(context.limits.exceeded(&format!("its overlapping members add up to {total} bytes,")));
        }
        Ok(Self { source: source.clone(), members: members.sorted(Precedence::Last)?, overlaps: total.is_some() })
    }

    /// A member's bytes as they are stored, and their compression. Reports a header that disagrees with the directory.
    fn packed(&self, file: &[u8], record: &MemberRecord) -> Result<(Source, Option<Method>)> {
        if record.is_symlink {
            return Err(Error::unsupported("cannot read: it is a symlink in a zip"));
        }
        let method = method_of(record)?;
        let header = LocalHeader::read(&self.source, record.offset, record.name.length)?;
        let mut start = header.end;
        if !header.has_signature || !record.name.is(&header.name) {
            let finding = if header.has_signature && header.name.len() <= MAX_NAME_SHOWN {
                Finding::doubtful(
                    Code::NamesLost,
                    format!("its name may be wrong: its header in the zip says {}", Escaped(&header.name)),
                )
            } else {
                // The zip's CRC judges the bytes, and has a finding of its own.
                Finding::repaired(Code::Corrupt, "its header in the zip is damaged")
            };
            self.members.context.join(file).report(finding);
            start = guess_data_start(&self.source, record)?;
        }
        Ok((self.source.part(start..start.saturating_add(record.packed)), method))
    }
}

fn method_of(record: &MemberRecord) -> Result<Option<Method>> {
    if record.is_encrypted {
        return Err(Error::unsupported("it is encrypted, and fmtx does not decrypt zips")
            .hint("unpack it with its password first"));
    }
    let name = match record.method {
        0 => return Ok(None),
        8 => return Ok(Some(Method::Deflate)),
        9 => return Ok(Some(Method::Deflate64)),
        12 => return Ok(Some(Method::Bzip2)),
        93 => return Ok(Some(Method::Zstd)),
        95 => return Ok(Some(Method::Xz)),
        1 => " (shrink)",
        6 => " (implode)",
        14 => " (LZMA)",
        98 => " (PPMd)",
        _ => "",
    };
    let message = format!("it is packed by zip method {}{name}, which fmtx does not read", record.method);
    Err(Error::unsupported(message).hint("unpack it with 7z or unzip first"))
}

/// The first bytes of a member, unchecked.
fn start_of(packed: &Source, method: Option<Method>) -> Result<Vec<u8>> {
    let Some(method) = method else { return Sniffed::start_of(packed) };
    let mut start = Vec::with_capacity(SNIFF_BYTES);
    let packed = io::BufReader::with_capacity(8 * SNIFF_BYTES, packed.reader(0..packed.len()));
    let mut unpacked = Unpacker::new(method, packed).take(BLANK_SNIFF_BYTES);
    let mut read = unpacked.by_ref().take(SNIFF_BYTES as u64).read_to_end(&mut start);
    if read.is_ok() && is_all_zeros(&start) {
        read = unpacked.read_to_end(&mut start);
    }
    match read {
        Err(error) if start.is_empty() && Fault::of(&error).is_some() => Err(Error::corrupt(describe_io(&error))),
        Err(error) if Fault::of(&error).is_none() => Err(Error::unreadable(error)),
        _ => Ok(start),
    }
}

impl Tree for Zip {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        Ok(self.members.children(folder))
    }

    fn open(&self, file: &[u8], access: Access) -> Result<Option<Source>> {
        let Some(record) = self.members.file(file) else { return Ok(None) };
        let (packed, method) = self.packed(file, record)?;
        let context = self.members.context.join(file);
        let Spooled { source, failure } = match method {
            None => Spooled { source: packed, failure: None },
            Some(method) => unpack(&packed, method, record, &context, access)?,
        };
        if method.is_some() || self.overlaps {
            context.charge(Expense::Content, source.len())?;
        }
        let mut reader = source.reader_around_holes(0..source.len());
        let fault = match failure {
            Some(error) => Some(failed_unpacking(&error)),
            None => fault_of(&mut reader, record)?,
        };
        // Holes stay with the bytes, and whoever reads those reports them.
        let is_whole_size = record.check.is_some_and(|check| check.size == source.len());
        if let Some(fault) = fault.filter(|_| reader.holes.lost_bytes() == 0 || !is_whole_size) {
            context.report(
                fault.into_finding(Effect::Doubtful).and(format!("using its {} anyway", counted(source.len(), "byte"))),
            );
        }
        Ok(Some(source))
    }

    fn sniff(&self, file: &[u8]) -> Result<Option<Sniffed>> {
        let Some(record) = self.members.file(file) else { return Ok(None) };
        let (packed, method) = self.packed(file, record)?;
        if method.is_none() {
            return Sniffed::at(&packed).map(Some);
        }
        let length = record.check.map(|check| check.size);
        Ok(Some(Sniffed { start: start_of(&packed, method)?, length, ..Sniffed::default() }))
    }

    fn metadata(&self, file: &[u8]) -> Result<Option<Metadata>> {
        match self.members.file(file).map(|record| record.check) {
            // A size that may have wrapped round is known only by unpacking.
            Some(Some(check)) if self.source.len() < WRAP => Ok(Some(Metadata::of_length(check.size))),
            _ => Ok(self.open(file, Access::Plain)?.map(|source| Metadata::of_length(source.len()))),
        }
    }

    fn check(&self, file: &[u8]) -> Result<()> {
        let Some(record) = self.members.file(file) else { return Ok(()) };
        let (packed, method) = self.packed(file, record)?;
        let context = self.members.context.join(file);
        if !context.limits.allows_check(record.check.map_or(packed.len(), |check| check.size).max(packed.len())) {
            let limit = context.limits.exceeded("it is not checked against the zip's CRC, as that would go");
            context.report(limit.into_finding(Effect::None));
            return Ok(());
        }
        let mut reader = packed.reader(0..packed.len());
        let fault = match method {
            None => fault_of(&mut reader, record)?,
            Some(method) => {
                let room = longest(record).min(CHUNK as u64) as usize;
                fault_of(&mut io::BufReader::with_capacity(room, Unpacker::new(method, reader)), record)?
            }
        };
        fault.map_or(Ok(()), Err)
    }

    fn offset(&self, path: &[u8]) -> Option<u64> {
        self.members.first_offset(path, |record| Some(record.offset))
    }

    fn is_streamed(&self) -> bool {
        self.source.is_remote()
    }

    fn count(&self) -> usize {
        self.members.count()
    }
}

/// How many bytes of a member are worth unpacking: one more than it can have. Without zip64, its size may have wrapped round.
fn longest(record: &MemberRecord) -> u64 {
    let most = record.packed.saturating_mul(BEST_RATIO);
    match record.check.map(|check| check.size) {
        Some(size) if size < WRAP && most >= size + WRAP => most,
        Some(size) => size.saturating_add(1),
        None => most.max(WRAP),
    }
}

/// Decompresses a member. A hole in the packed data becomes a hole from there to the member's end.
fn unpack(
    packed: &Source,
    method: Method,
    record: &MemberRecord,
    context: &Context,
    access: Access,
) -> Result<Spooled> {
    let size = record.check.map(|check| check.size);
    if size > Some(context.allowance(Expense::Content)) {
        return Err(context.limits.exceeded("it would expand"));
    }
    let mut reader = packed.reader(0..packed.len());
    let spooled = Spool::limited(context, Expense::Content)
        .fill_from(&mut Unpacker::new(method, &mut reader).take(longest(record)), access)?;
    let has_met_hole = spooled.failure.as_ref().is_some_and(|error| Fault::of(error).is_none());
    let Some((hole, size)) = reader.holes.lost().next().filter(|_| has_met_hole).zip(size) else { return Ok(spooled) };
    let mut splice = Splice::default();
    splice.push(0..spooled.source.len(), None);
    splice.pad_to(size, Some(hole.cause));
    Ok(Spooled { source: splice.over(&spooled.source).stored_in(spooled.source.storage()), failure: None })
}

/// Checks a member's unpacked bytes against its size and CRC, and describes any mismatch.
fn fault_of(content: &mut (dyn io::BufRead + Send), record: &MemberRecord) -> Result<Option<Error>> {
    let Some(SizeAndCrc { size, crc: stated }) = record.check else {
        return Ok(Some(Error::truncated("it is truncated")));
    };
    let mut crc = crc32fast::Hasher::new();
    let streamed =
        copy_hashing(content, longest(record), &mut |chunk| crc.update(chunk), &mut io::sink(), &|| Stages::One)?;
    Ok(match streamed.failure {
        Some(error) => Some(failed_unpacking(&error)),
        None if streamed.length < size => Some(Error::truncated("it is truncated")),
        None if crc.finalize() == stated && (streamed.length - size).is_multiple_of(WRAP) => None,
        None => Some(Error::corrupt("it fails the zip's CRC").with_code(Code::ChecksumMismatch)),
    })
}

fn failed_unpacking(error: &io::Error) -> Error {
    Error::corrupt(describe_io(error)).with_code(Fault::of(error).map_or(Code::Unreadable, Fault::code))
}
