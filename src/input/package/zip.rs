//! A zip as a tree. A member that is stored as it is gets read in place.

use std::io::{self, BufRead, Read};

use super::zip_directory::{self, Check, Record};
use super::zip_scan::{self, HEADER_BYTES, data_start};
use crate::archive::{EntryPath, Error, Finding, Result, describe_io};
use crate::input::spool::{Spooled, spool};
use crate::input::tree::{GLANCE, Glance};
use crate::input::{Access, Child, ChildKind, Keeper, Members, Method, Source, Tree, Unpacker, Way};

pub struct Zip {
    source: Source,
    members: Members<Record>,
    /// Some members share bytes, so even those read in place can add up to more than the zip.
    overlaps: bool,
}

/// The sum of the members' sizes, if some share bytes.
fn overlapping_total(members: &Members<Record>) -> Option<u64> {
    let end = |record: &Record| record.offset.saturating_add(HEADER_BYTES).saturating_add(record.packed);
    let mut records: Vec<_> = members.all().collect();
    records.sort_unstable_by_key(|record| record.offset);
    let overlaps = records.windows(2).any(|pair| matches!(pair, [one, next] if end(one) > next.offset));
    overlaps.then(|| {
        records.iter().filter_map(|record| record.check).fold(0, |total: u64, check| total.saturating_add(check.size))
    })
}

fn add(members: &mut Members<Record>, path: &[u8], record: Record) -> Result<()> {
    // Where macOS puts each file's Finder information, under the file's own name.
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
    pub fn read(source: &Source, way: Way) -> Result<Self> {
        // The last directory in a cut zip may be that of a zip inside it.
        let (mut members, mut starts_here) = (Members::new(way.clone()), !source.head().starts_with(b"PK\x03\x04"));
        let is_whole = zip_directory::read(source, &mut |path, record| {
            starts_here |= record.offset == 0;
            add(&mut members, &path, record)
        })?;
        if !is_whole || !starts_here {
            way.note(Finding::damage("the zip is cut short, or its directory is damaged; members may be missing"));
            members = Members::new(way.clone());
            zip_scan::scan(source, &mut |path, record| add(&mut members, &path, record))?;
        }
        let total = overlapping_total(&members);
        if let Some(total) = total.filter(|&total| total > way.allowance()) {
            return Err(way.past_the_limit(&format!("its overlapping members add up to {total} bytes,")));
        }
        Ok(Self { source: source.clone(), members: members.sorted(Keeper::Last)?, overlaps: total.is_some() })
    }

    /// A member's bytes as the zip has them, and how to unpack those.
    fn packed(&self, record: &Record) -> Result<(Source, Option<Method>)> {
        if record.is_encrypted {
            return Err(Error::input("it is encrypted, and fmtx does not decrypt zips")
                .hint("unpack it with its password first"));
        }
        if record.is_symlink {
            return Err(Error::input("cannot read: it is a symlink in a zip"));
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
                return Err(Error::input(message).hint("unpack it with 7z or unzip first"));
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
        let Spooled { source, failure } = match method {
            None => Spooled { source: packed, failure: None },
            Some(method) => {
                let (allowance, size) = (self.members.allowance(file), record.check.map(|check| check.size));
                if size > Some(allowance) {
                    return Err(self.members.way.past_the_limit("it would expand"));
                }
                let most = size.unwrap_or(allowance).saturating_add(1);
                let unpacker = Unpacker::new(method, packed.reader(0..packed.len()));
                spool(&mut unpacker.take(most), access, &self.members.way.halt)?
            }
        };
        if method.is_some() || self.overlaps {
            self.members.pay_for(file, source.len())?;
        }
        let fault = failure.map(|error| describe_io(&error)).or_else(|| fault_of(&source, record));
        let damage =
            fault.map(|fault| Finding::damage(format!("{fault}; its {} bytes are read all the same", source.len())));
        Ok(Some(source.damaged(damage)))
    }

    fn glance(&self, file: &[u8]) -> Result<Option<Glance>> {
        let Some(record) = self.members.file(file) else { return Ok(None) };
        let (packed, method) = self.packed(record)?;
        let Some(method) = method else { return Glance::at(&packed).map(Some) };
        let mut start = Vec::with_capacity(GLANCE);
        let packed = io::BufReader::with_capacity(8 * GLANCE, packed.reader(0..packed.len()));
        match Unpacker::new(method, packed).take(GLANCE as u64).read_to_end(&mut start) {
            Err(error) if start.is_empty() => Err(Error::input(describe_io(&error))),
            _ => Ok(Some(Glance { start, length: record.check.map(|check| check.size) })),
        }
    }
}

fn fault_of(source: &Source, record: &Record) -> Option<String> {
    let Some(Check { size, crc: stated }) = record.check.filter(|check| source.len() >= check.size) else {
        return Some("it is cut short".into());
    };
    match crc_of(source) {
        Ok(crc) if crc == stated && source.len() == size => None,
        Ok(_) => Some("it fails the zip's CRC".into()),
        Err(error) => Some(format!("it cannot be checked against the zip's CRC ({})", describe_io(&error))),
    }
}

fn crc_of(source: &Source) -> io::Result<u32> {
    let (mut reader, mut crc) = (source.reader(0..source.len()), crc32fast::Hasher::new());
    loop {
        let chunk = reader.fill_buf()?;
        if chunk.is_empty() {
            return Ok(crc.finalize());
        }
        crc.update(chunk);
        let length = chunk.len();
        reader.consume(length);
    }
}
