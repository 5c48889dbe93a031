//! A zip as a tree. A member that is stored as it is gets read in place.

use std::io::{self, Read};

use super::zip_directory::{self, Check, Record};
use super::zip_scan::{self, HEADER_BYTES, data_start};
use crate::diagnostics::{Error, Finding, Result, describe_io};
use crate::input::spool::Spooled;
use crate::input::{
    Access, Child, ChildKind, Context, EntryPath, Expense, Fault, Keeper, Method, PathIndex, SNIFF_BYTES, Sniffed,
    Source, Splice, Spool, Stages, Tree, Unpacker, copy_hashing,
};

pub struct Zip {
    source: Source,
    members: PathIndex<Record>,
    /// Set if some members share bytes, so even those read in place can add up to more than the zip.
    overlaps: bool,
}

/// The sum of the members' sizes, if some share bytes.
fn overlapping_total(members: &PathIndex<Record>) -> Option<u64> {
    let end = |record: &Record| record.offset.saturating_add(HEADER_BYTES).saturating_add(record.packed);
    let mut records: Vec<_> = members.all().collect();
    records.sort_unstable_by_key(|record| record.offset);
    let overlaps = records.windows(2).any(|pair| matches!(pair, [one, next] if end(one) > next.offset));
    overlaps.then(|| {
        records.iter().filter_map(|record| record.check).fold(0, |total: u64, check| total.saturating_add(check.size))
    })
}

fn add(members: &mut PathIndex<Record>, path: &[u8], record: Record) -> Result<()> {
    // macOS puts each file's Finder information in this folder, under the file's own name.
    if path.split(|&byte| byte == b'/').any(|name| name == b"__MACOSX") {
        return Ok(());
    }
    let kind = match path {
        [.., b'/'] => ChildKind::Folder,
        _ if record.is_symlink => ChildKind::Other,
        _ => ChildKind::File,
    };
    members.add(&EntryPath::new(path), kind, record)
}

impl Zip {
    pub fn read(source: &Source, context: Context) -> Result<Self> {
        // The last directory in a cut zip may be that of a zip inside it.
        let (mut members, mut starts_here) =
            (PathIndex::new(context.clone()), !source.head().starts_with(b"PK\x03\x04"));
        let is_whole = zip_directory::read(source, &mut |path, record| {
            starts_here |= record.offset == 0;
            add(&mut members, &path, record)
        })?;
        if !is_whole || !starts_here {
            context
                .report(Finding::damage("the zip is cut short, or its directory is damaged; members may be missing"));
            members = PathIndex::new(context.clone());
            zip_scan::scan(source, &mut |path, record| add(&mut members, &path, record))?;
        }
        let total = overlapping_total(&members);
        if let Some(total) = total.filter(|&total| total > context.limits.expansion_limit()) {
            return Err(context.limits.exceeded(&format!("its overlapping members add up to {total} bytes,")));
        }
        Ok(Self { source: source.clone(), members: members.sorted(Keeper::Last)?, overlaps: total.is_some() })
    }

    /// A member's bytes as they are stored, and their compression.
    fn packed(&self, record: &Record) -> Result<(Source, Option<Method>)> {
        if record.is_encrypted {
            return Err(Error::unsupported("it is encrypted, and fmtx does not decrypt zips")
                .hint("unpack it with its password first"));
        }
        if record.is_symlink {
            return Err(Error::unsupported("cannot read: it is a symlink in a zip"));
        }
        let method = match record.method {
            0 => None,
            8 => Some(Method::Deflate),
            9 => Some(Method::Deflate64),
            12 => Some(Method::Bzip2),
            93 => Some(Method::Zstd),
            95 => Some(Method::Xz),
            other => {
                let name = match other {
                    1 => " (shrink)",
                    6 => " (implode)",
                    14 => " (LZMA)",
                    98 => " (PPMd)",
                    _ => "",
                };
                let message = format!("it is packed by zip method {other}{name}, which fmtx does not read");
                return Err(Error::unsupported(message).hint("unpack it with 7z or unzip first"));
            }
        };
        let start = data_start(&self.source, record.offset)?;
        Ok((self.source.part(start..start.saturating_add(record.packed)), method))
    }
}

impl Tree for Zip {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        Ok(self.members.children(folder))
    }

    fn open(&self, file: &[u8], access: Access) -> Result<Option<Source>> {
        let Some(record) = self.members.file(file) else { return Ok(None) };
        let (packed, method) = self.packed(record)?;
        let context = self.members.context.join(file);
        let size = record.check.map(|check| check.size);
        let Spooled { source, failure } = match method {
            None => Spooled { source: packed, failure: None },
            Some(method) => unpack(&packed, method, size, &context, access)?,
        };
        if method.is_some() || self.overlaps {
            context.charge(Expense::Content, source.len())?;
        }
        if let Some(fault) = failure.map_or_else(|| fault_of(&source, record), |error| Ok(Some(describe_io(&error))))? {
            context.report(Finding::damage(format!("{fault}; its {} bytes are read all the same", source.len())));
        }
        Ok(Some(source))
    }

    fn sniff(&self, file: &[u8]) -> Result<Option<Sniffed>> {
        let Some(record) = self.members.file(file) else { return Ok(None) };
        let (packed, method) = self.packed(record)?;
        let Some(method) = method else { return Sniffed::at(&packed).map(Some) };
        let mut start = Vec::with_capacity(SNIFF_BYTES);
        let packed = io::BufReader::with_capacity(8 * SNIFF_BYTES, packed.reader(0..packed.len()));
        match Unpacker::new(method, packed).take(SNIFF_BYTES as u64).read_to_end(&mut start) {
            Err(error) if start.is_empty() && Fault::of(&error).is_some() => Err(Error::corrupt(describe_io(&error))),
            Err(error) if Fault::of(&error).is_none() => Err(Error::unreadable(error)),
            _ => Ok(Some(Sniffed { start, length: record.check.map(|check| check.size) })),
        }
    }
}

/// Decompresses a member of `size` bytes. A hole in the packed data becomes a hole from there to the member's end.
fn unpack(packed: &Source, method: Method, size: Option<u64>, context: &Context, access: Access) -> Result<Spooled> {
    if size > Some(context.allowance(Expense::Content)) {
        return Err(context.limits.exceeded("it would expand"));
    }
    let mut reader = packed.reader(0..packed.len());
    let most = size.map_or(u64::MAX, |size| size.saturating_add(1));
    let spooled = Spool::limited(context, Expense::Content)
        .fill_from(&mut Unpacker::new(method, &mut reader).take(most), access)?;
    let has_met_hole = spooled.failure.as_ref().is_some_and(|error| Fault::of(error).is_none());
    let Some((hole, size)) = reader.holes.lost().next().filter(|_| has_met_hole).zip(size) else { return Ok(spooled) };
    let mut splice = Splice::new(&spooled.source);
    splice.push(0..spooled.source.len(), None);
    splice.pad_to(size, Some(hole.cause));
    Ok(Spooled { source: splice.finish(), failure: None })
}

/// Holds a member to its size and CRC. Holes are no fault here: they stay with the bytes, and whoever reads those reports them.
fn fault_of(source: &Source, record: &Record) -> Result<Option<String>> {
    let Some(Check { size, crc: stated }) = record.check.filter(|check| source.len() >= check.size) else {
        return Ok(Some("it is cut short".into()));
    };
    let mut reader = source.reader_around_holes(0..source.len());
    let mut crc = crc32fast::Hasher::new();
    let streamed =
        copy_hashing(&mut reader, source.len(), &mut |chunk| crc.update(chunk), &mut io::sink(), Stages::One)?;
    Ok(match streamed.failure {
        Some(error) => Some(format!("it cannot be checked against the zip's CRC ({})", describe_io(&error))),
        None if crc.finalize() == stated && source.len() == size || reader.holes.lost_bytes() > 0 => None,
        None => Some("it fails the zip's CRC".into()),
    })
}
