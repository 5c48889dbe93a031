//! NTFS: the `FILE` records of the master file table. Each has a run list, or a small file itself.

use super::LONGEST_RECORD;
use super::extents::{FileSystem, Record, RecordSink};
use crate::source::SECTOR;
use crate::tree::disk::ntfs::BootSector;
use crate::tree::disk::ntfs::record::{ATTRIBUTE_LIST, Attribute, Runs, attributes, record_number, restored};
use crate::tree::disk::number;

pub const NTFS: FileSystem = FileSystem { read, resident };

fn read(bytes: &[u8], length: usize, sink: RecordSink) {
    for at in (0..length).step_by(SECTOR) {
        let record = match bytes.get(at..bytes.len().min(at + LONGEST_RECORD)) {
            Some(rest @ [b'F', b'I', b'L', b'E', ..]) => restored(rest, b"FILE").map(|(record, _)| file_record(record)),
            Some(rest @ [_, _, _, b'N', b'T', b'F', b'S', ..]) => {
                let Some(boot) = BootSector::parse(rest) else { continue };
                // This may be the boot sector or its copy.
                sink(at, Record::Partition { distance: 0, cluster_size: boot.clusters.size });
                Some(Record::Partition { distance: boot.spare_at, cluster_size: boot.clusters.size })
            }
            _ => continue,
        };
        if let Some(record) = record {
            sink(at, record);
        }
    }
}

fn content(record: &[u8]) -> Option<Attribute<'_>> {
    attributes(record).find(|attribute| attribute.is_content())
}

fn resident(record: &[u8]) -> Option<&[u8]> {
    content(record)?.resident()
}

/// Any record without a run list may hold a file, even if its attributes are damaged.
fn file_record(record: Vec<u8>) -> Record {
    let size = resident(&record).map(|content| content.len() as u64);
    with_run_list(&record).unwrap_or(Record::Resident { bytes: record, size })
}

fn with_run_list(record: &[u8]) -> Option<Record> {
    let content = content(record).filter(|content| !content.is_compressed() && !content.is_encrypted())?;
    let Runs { first, extents, length, .. } = content.runs().filter(|runs| !runs.extents.is_empty())?;
    let size = Some(length).filter(|_| first == 0);
    let base = record_number(number(record, 32..40)?);
    Some(if base > 0 {
        Record::Part { owner: base, size, extents }
    } else if attributes(record).any(|attribute| attribute.kind == ATTRIBUTE_LIST) {
        Record::Part { owner: number(record, 44..48)?, size, extents }
    } else {
        Record::File { size: size?, extents }
    })
}
