//! One object as an archive of one file.

use std::io::{self, Write};
use std::sync::Arc;

use super::content::Expected;
use super::header::{self, FIXED_BYTES, Header};
use super::history::Row;
use super::key_file::HOW_TO_EXPORT;
use super::keyring::Keyring;
use super::object::{Object, PREAMBLE_START};
use super::{mend, values};
use crate::archive::{Archive, Content, Entries, Entry, Item, Layout, Listed, Region};
use crate::budget::Budget;
use crate::diagnostics::{Code, Effect, Error, ErrorKind, Escaped, Finding, Muted, Result, counted};
use crate::source::Source;

pub struct Single {
    pub source: Source,
    pub name: Option<Vec<u8>>,
    pub keys: Keyring,
}

impl Archive for Single {
    fn list(&self, _: usize) -> Result<Listed> {
        let object = mend::open(&self.source, &self.keys)?;
        let row = Row::from_preamble(&object.preamble, self.name.as_deref().unwrap_or(b"unnamed"));
        let findings = Vec::from_iter(row.time_warning());
        Ok(Listed::new(OneFile { object, row, budget: self.keys.options.budget.clone() }, findings))
    }

    fn layout(&self) -> Result<Layout> {
        let object = match mend::open(&self.source, &self.keys) {
            Ok(object) => object,
            Err(error) if error.kind == ErrorKind::Key && self.keys.is_empty() => {
                let note = Finding::harmless(Code::NotChecked, "the payload is encrypted, and no key was given");
                return Ok(self.outside(note.hint(HOW_TO_EXPORT)));
            }
            Err(error) if error.is_bad_input() => return Ok(self.outside(error.into_finding(Effect::Lost))),
            Err(error) => return Err(error),
        };
        let copied = object
            .clone()
            .into_stored(Expected::default(), Some(self.keys.options.budget.clone()))
            .copy_to(&mut io::sink())?;
        Ok(Layout::new(self.regions(&object), Vec::from_iter(copied.integrity.into_finding())))
    }
}

impl Single {
    /// The layout as far as it shows without opening the payload.
    fn outside(&self, finding: Finding) -> Layout {
        let head = self.source.head();
        let is_whole_blocks = |header: &Header| self.source.len().saturating_sub(header.length).is_multiple_of(16);
        let headers = header::readings(head).unwrap_or_else(|_| vec![Header::BARE]);
        let header = headers.iter().copied().find(is_whole_blocks).or(headers.first().copied());
        let header = header.unwrap_or(Header::BARE);
        let payload = Region::new(header.length..self.source.len(), "payload", "not decoded");
        Layout::new(vec![self.header_region(header), payload], vec![finding.at(header.length)])
    }

    fn header_region(&self, header: Header) -> Region {
        let head = self.source.head();
        let byte = |at: u64, name| head.get(at as usize).map(|value| Region::new(at..at + 1, name, value));
        let iv = header.iv.map(|iv| Region::new(header.length - iv.len() as u64..header.length, "IV", hex::encode(iv)));
        let iv_length = byte(FIXED_BYTES, "IV length").filter(|_| header.length == FIXED_BYTES + 17);
        Region::new(0..header.length, "header", "")
            .containing([byte(0, "version"), byte(1, "flags"), iv_length, iv].into_iter().flatten())
    }

    fn regions(&self, object: &Object) -> Vec<Region> {
        let region =
            |start, end, name, value: String| Region::new(object.in_file(start)..object.in_file(end), name, value);
        let preamble = &object.preamble;
        let content = &object.content;
        let time = |seconds: Option<f64>| {
            seconds.map(|seconds| values::time(seconds).map_or(format!("{seconds:e}"), |time| time.to_string()))
        };
        let fields = [
            ("sha256=", "sha256", preamble.digest.clone()),
            (",size=", "size", preamble.size.map(|size| size.to_string())),
            (",modified=", "modified", time(preamble.modified)),
            (",accessed=", "accessed", time(preamble.accessed)),
            (",path=", "path", preamble.path.as_ref().map(|path| Escaped(path).to_string())),
        ];
        let text = object.payload.clear.peek(0..object.preamble_end);
        let fields = fields.into_iter().filter_map(|(key, name, value)| {
            // Without the IV the digest's key is cut off, but its place is known.
            let start = memchr::memmem::find(&text, key.as_bytes()).map_or(16, |at| at + key.len());
            let length = text.get(start..)?.iter().position(|&byte| byte == b',' && name != "path");
            Some(region(start as u64, length.map_or(text.len(), |length| start + length) as u64, name, value?))
        });
        let cipher = match (&object.payload.key, object.payload.header.iv) {
            (None, _) => "",
            (Some(_), Some(_)) => ", AES-CBC",
            (Some(_), None) => ", AES-CBC without its IV",
        };
        let packing = if object.is_gzipped() { "gzip" } else { "as is" };
        vec![
            self.header_region(object.payload.header),
            region(0, PREAMBLE_START, "preamble length", counted(object.preamble_end - PREAMBLE_START, "byte")),
            region(PREAMBLE_START, object.preamble_end, "preamble", String::new()).containing(fields),
            region(object.preamble_end, content.start, "padding", String::new()),
            region(content.start, content.end, "content", format!("{packing}{cipher}")),
            Region::new(object.in_file(content.end)..self.source.len(), "cipher padding", ""),
        ]
    }
}

/// Reads a whole object as any file of a store is read, repairs included. Gives the finding about a repair, and fails if damage is left.
pub fn read_mended<W: Write>(
    source: &Source,
    keys: &Keyring,
    mut fresh: impl FnMut(u64) -> Result<W>,
) -> Result<(W, Option<Finding>)> {
    let object = mend::open(source, keys)?;
    let size = object.preamble.size.ok_or_else(|| Error::corrupt("its start is damaged"))?;
    let file = OneFile { object, row: Row::default(), budget: keys.options.budget.clone() };
    let (out, best) = Item::new(Arc::new(file), 0).read(&Muted(None), || fresh(size))?;
    match best.copied.integrity.into_finding() {
        Some(loss) if loss.effect == Effect::Lost => Err(Error::from_finding(ErrorKind::Corrupt, loss)),
        finding => Ok((out, finding.filter(Finding::is_damage).map(Finding::into_repaired))),
    }
}

struct OneFile {
    object: Object,
    row: Row,
    budget: Arc<Budget>,
}

impl Entries for OneFile {
    fn count(&self) -> usize {
        1
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let is_encrypted = self.object.payload.key.is_some();
        (index == 0).then(|| Entry { is_lost: self.object.defect().is_some(), is_encrypted, ..self.row.entry() })
    }

    fn known_loss(&self, _: usize) -> Option<Finding> {
        self.object.defect()
    }

    fn content(&self, _: usize) -> Result<Content<'_>> {
        Ok(Content::Stored(self.object.clone().into_stored(Expected::default(), Some(self.budget.clone()))))
    }
}
