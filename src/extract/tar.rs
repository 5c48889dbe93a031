//! Entries as a POSIX (pax) tar stream.

use std::io::{self, Write};

use foldhash::HashSet;
use jiff::Timestamp;
use tar::{Builder, EntryType, Header};

use super::Plan;
use super::attributes::{SET_GROUP, SET_IDS, SET_USER, numeric_id};
use crate::archive::{Bounded, Entry, Integrity, Item, Kind, Listing, MAX_HELD, Observer, Report};
use crate::diagnostics::{Error, Escaped, Muted, Result};

/// What fits the eleven octal digits of a size or a time in the plain header.
const MAX_OCTAL: u64 = (1 << 33) - 1;
const RECORD: u64 = 512;
/// The id of an owner whose number is unknown. tar goes by the name where it knows that, and 0 would give the file to root.
const NOBODY: u32 = 65534;

pub struct TarOptions {
    /// Keeps the set-id bits.
    pub same_owner: bool,
    /// The time of entries that have none: tar cannot do without one.
    pub default_time: Timestamp,
}

pub fn export(
    listing: &dyn Listing,
    plan: &Plan,
    options: &TarOptions,
    out: &mut dyn Write,
    observer: &dyn Observer,
) -> Result<()> {
    // Dropping a `Builder` writes the end marker, which would make an archive that an error cut short look whole.
    let mut tar = std::mem::ManuallyDrop::new(Builder::new(out));
    let mut entries: Vec<_> = plan.entries().collect();
    // Within an archive the plan's order stays, as tar wants each folder followed by all that is in it.
    entries.sort_by_cached_key(|&(index, ..)| {
        listing.entry(index).and_then(|entry| entry.nesting).map(|nesting| nesting.position.archive)
    });
    let mut entered = HashSet::default();
    for (index, folder, name) in entries {
        let above: Vec<_> = plan.ancestry(folder).take_while(|&(id, _)| entered.insert(id)).collect();
        // Without a member of its own, tar would leave a private folder open to everyone.
        for (id, _) in above.into_iter().rev().filter(|(_, folder)| folder.is_private && !folder.is_chosen) {
            let entry = Entry::implied_folder(true);
            let member = MemberHeader { entry: &entry, path: plan.path(id, Some(b"")), size: 0, target: None };
            member.write_header(&mut tar, options).map_err(Error::output)?;
        }
        let entry = plan.entry(listing, index)?;
        let mut member = MemberHeader { entry: &entry, path: plan.path(folder, name), size: 0, target: None };
        let integrity = match entry.kind {
            Kind::File => append_file(&mut tar, listing.item(index), member, options, observer)?,
            kind => {
                let mut integrity = Integrity::INTACT;
                if kind == Kind::Symlink {
                    (member.target, integrity) = listing.item(index).link_target()?;
                }
                member.path.extend((kind == Kind::Folder).then_some(b'/'));
                if !integrity.is_damaged() {
                    member.write_header(&mut tar, options).map_err(Error::output)?;
                }
                integrity
            }
        };
        Report::of(index, integrity)
            .with_older_version(listing)
            .send_as(listing, observer, &|| plan.path(folder, name));
    }
    tar.finish().map_err(Error::output)
}

fn append_file(
    tar: &mut Builder<&mut dyn Write>,
    item: Item,
    member: MemberHeader,
    options: &TarOptions,
    observer: &dyn Observer,
) -> Result<Integrity> {
    let (held, mut best) = item.read(observer, || Ok(Bounded::new(MAX_HELD)))?;
    if best.copied.integrity.is_damaged() {
        return Ok(best.copied.integrity);
    }
    let member = MemberHeader { size: best.copied.length, ..member };
    member.write_header(tar, options).map_err(Error::output)?;
    if let Some(bytes) = held.bytes {
        tar.get_mut().write_all(&bytes).map_err(Error::output)?;
    } else if !best.copy_again(tar.get_mut(), &Muted(None))? {
        return Err(Error::io("it passed its check, but read differently the second time").about(Escaped(&member.path)));
    }
    let padding = vec![0; (member.size.next_multiple_of(RECORD) - member.size) as usize];
    tar.get_mut().write_all(&padding).map(|()| best.copied.integrity).map_err(Error::output)
}

struct MemberHeader<'a> {
    entry: &'a Entry<'a>,
    path: Vec<u8>,
    size: u64,
    target: Option<Vec<u8>>,
}

impl MemberHeader<'_> {
    fn write_header(&self, tar: &mut Builder<&mut dyn Write>, options: &TarOptions) -> io::Result<()> {
        let entry = self.entry;
        let mut header = Header::new_ustar();
        let mut pax = Vec::new();
        header.set_entry_type(match entry.kind {
            Kind::Folder => EntryType::Directory,
            Kind::Symlink => EntryType::Symlink,
            Kind::Fifo => EntryType::Fifo,
            _ => EntryType::Regular,
        });
        let has_owner = entry.owner.map_or(0, |_| SET_USER) | entry.group.map_or(0, |_| SET_GROUP);
        header.set_mode(entry.mode_or_usual() & (!SET_IDS | if options.same_owner { has_owner } else { 0 }));
        header.set_uid(id_of(entry.owner).into());
        header.set_gid(id_of(entry.group).into());
        // The fields are filled directly, since the tar crate's setters take only text or a path of this system.
        if let Some(fields) = header.as_ustar_mut() {
            let texts = [
                ("path", &mut fields.name[..], Some(self.path.as_slice())),
                ("linkpath", &mut fields.linkname[..], self.target.as_deref()),
                ("uname", &mut fields.uname[..31], entry.owner),
                ("gname", &mut fields.gname[..31], entry.group),
            ];
            for (key, field, text) in texts {
                let text = text.unwrap_or_default();
                for (place, byte) in field.iter_mut().zip(text) {
                    *place = *byte;
                }
                pax.extend((text.len() > field.len()).then(|| (key, text.to_vec())));
            }
        }
        // Otherwise bsdtar converts names to its locale, and fails where that cannot be done.
        if pax.iter().any(|(_, text)| !text.is_ascii()) {
            pax.insert(0, ("hdrcharset", b"BINARY".to_vec()));
        }
        let modified = entry.modified.unwrap_or(options.default_time);
        let seconds = u64::try_from(modified.as_second()).ok().filter(|&seconds| seconds <= MAX_OCTAL);
        header.set_mtime(seconds.unwrap_or(0));
        let pax_time = entry.modified.filter(|time| seconds.is_none() || time.subsec_nanosecond() != 0);
        pax.extend(pax_time.map(|time| ("mtime", decimal(time))));
        pax.extend(entry.accessed.map(|time| ("atime", decimal(time))));
        header.set_size(if self.size > MAX_OCTAL { 0 } else { self.size });
        pax.extend((self.size > MAX_OCTAL).then(|| ("size", self.size.to_string().into_bytes())));
        header.set_cksum();
        write_pax(&pax, tar.get_mut())?;
        tar.get_mut().write_all(header.as_bytes())
    }
}

/// An owner's id. It depends on the archive alone, so that every machine writes the same bytes.
fn id_of(name: Option<&[u8]>) -> u32 {
    match name {
        Some(b"root") => 0,
        name => name.and_then(numeric_id).unwrap_or(NOBODY),
    }
}

/// Writes a pax header with a name and numbers. The tar crate leaves them empty, which BusyBox takes for the end of the
/// archive.
fn write_pax(records: &[(&str, Vec<u8>)], out: &mut dyn Write) -> io::Result<()> {
    if records.is_empty() {
        return Ok(());
    }
    let mut builder = Builder::new(Vec::new());
    builder.append_pax_extensions(records.iter().map(|(key, value)| (*key, value.as_slice())))?;
    let Some((unnamed, data)) = builder.get_ref().split_at_checked(RECORD as usize) else { return Ok(()) };
    let mut header = Header::from_byte_slice(unnamed).clone();
    header.set_path("PaxHeader")?;
    header.set_mode(0o644);
    header.set_uid(NOBODY.into());
    header.set_gid(NOBODY.into());
    header.set_mtime(0);
    header.set_cksum();
    out.write_all(header.as_bytes())?;
    out.write_all(data)
}

fn decimal(time: Timestamp) -> Vec<u8> {
    let sign = if time.as_nanosecond() < 0 { "-" } else { "" };
    format!("{sign}{}.{:09}", time.as_second().unsigned_abs(), time.subsec_nanosecond().unsigned_abs()).into_bytes()
}
