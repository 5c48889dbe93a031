//! Finds the files to pack, in an order that depends on their names alone, and reads them in that order.

use std::fs::{self, File, Metadata};
use std::io::{self, Read, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread;

use crate::budget::{Budget, Load, threads};
use crate::diagnostics::{Code, Error, Escaped, Finding, Result, describe_io, path_bytes};
use crate::platform::{self, FileId};
use crate::source::{CHUNK, retrying};

pub struct FileToPack {
    pub location: PathBuf,
    /// Its name in the archive, with `/` between components.
    pub name: Vec<u8>,
    pub size: u64,
}

#[derive(Default)]
pub struct Gathered {
    pub files: Vec<FileToPack>,
    /// What was left out, and why.
    pub findings: Vec<Finding>,
    /// The archive being written, if it exists already.
    pub own_output: Option<FileId>,
}

struct FoundFile {
    location: PathBuf,
    name: Vec<u8>,
    metadata: io::Result<Metadata>,
}

/// A hint for a name that was not found, if it has a flaw that is hard to see in a typed list.
fn why_not_found(name: &[u8]) -> &'static str {
    match String::from_utf8_lossy(name) {
        name if name.contains(char::REPLACEMENT_CHARACTER) => " (the name is not UTF-8: save the list as UTF-8)",
        name if name.trim() != name => " (the name starts or ends with a space)",
        _ => "",
    }
}

impl Gathered {
    /// Adds `path`, as seen from `base`, and all below it: depth first, each folder's names sorted by their bytes.
    /// False if there is nothing at that path.
    pub fn add(&mut self, base: Option<&Path>, path: &Path) -> bool {
        let location = base.map_or_else(|| path.into(), |base| base.join(path));
        let metadata = fs::symlink_metadata(&location);
        let exists = metadata.is_ok();
        let mut pending = vec![FoundFile { name: self.name_for(path), location, metadata }];
        while let Some(found) = pending.pop() {
            let location = found.location;
            let name = found.name;
            let visited = found.metadata.and_then(|metadata| {
                if metadata.is_dir() {
                    self.descend(&location, &name, &mut pending).map(|()| None)
                } else {
                    self.size_to_pack(&location, &metadata)
                }
            });
            match visited {
                Ok(Some(size)) => self.files.push(FileToPack { location, name, size }),
                Ok(None) => {}
                Err(error) => {
                    let path = path_bytes(&location);
                    let (code, clue) = match error.kind() {
                        io::ErrorKind::NotFound => (Code::Missing, why_not_found(&name)),
                        io::ErrorKind::Unsupported => (Code::Unsupported, ""),
                        _ => (Code::Unreadable, ""),
                    };
                    self.findings
                        .push(Finding::lost(code, format!("left out: {}{clue}", describe_io(&error))).of(&path));
                }
            }
        }
        exists
    }

    /// As tar does, drops the root, and everything up to the last `..`.
    fn name_for(&mut self, path: &Path) -> Vec<u8> {
        let mut names = Vec::new();
        for component in path.components() {
            match component {
                Component::Normal(name) => names.push(name.as_encoded_bytes()),
                Component::ParentDir => names.clear(),
                _ => {}
            }
        }
        if path.components().any(|component| component == Component::ParentDir) {
            let finding = Finding::harmless(Code::Renamed, "stored without the part up to its last `..`");
            self.findings.push(finding.of(&path_bytes(path)));
        }
        names.join(&b'/')
    }

    fn descend(&mut self, location: &Path, name: &[u8], pending: &mut Vec<FoundFile>) -> io::Result<()> {
        let mut children = Vec::new();
        for child in retrying(|| fs::read_dir(location))? {
            let child = child?;
            let separator: &[u8] = if name.is_empty() { b"" } else { b"/" };
            let name = [name, separator, child.file_name().as_encoded_bytes()].concat();
            children.push(FoundFile { location: child.path(), name, metadata: retrying(|| child.metadata()) });
        }
        if children.is_empty() {
            let finding = Finding::lost(Code::Unsupported, "left out: the archive cannot hold an empty folder");
            self.findings.push(finding.of(&path_bytes(location)));
        }
        children.sort_by(|one, other| other.name.cmp(&one.name));
        pending.append(&mut children);
        Ok(())
    }

    fn size_to_pack(&self, location: &Path, metadata: &Metadata) -> io::Result<Option<u64>> {
        if !metadata.is_file() {
            let what = if metadata.is_symlink() { "a symlink" } else { "a special file" };
            return Err(io::Error::new(io::ErrorKind::Unsupported, format!("the archive cannot hold {what}")));
        }
        if self.own_output.is_some_and(|output| output.is(location, metadata)) {
            return Ok(None);
        }
        // Once the header is written, no file can be left out. So files that may be unreadable are opened now.
        if platform::may_be_unreadable(metadata) {
            File::open(location)?;
        }
        Ok(Some(metadata.len()))
    }

    /// Keeps the first mention of each file: the output of `find` names a folder and then its files again.
    pub fn drop_repeats(&mut self) {
        let mut seen = foldhash::HashSet::default();
        let place = |file: &FileToPack| file.location.strip_prefix(".").unwrap_or(&file.location).to_owned();
        self.files.retain(|file| seen.insert(place(file)));
    }
}

/// How many neighbouring files a thread takes at a time. It leaves out those larger than [`MAX_SMALL`].
const BATCH: usize = 64;
const MAX_SMALL: u64 = 64 << 10;

/// The contents of a batch's small files, and where each ends. It stops short at a file that could not be read,
/// which is then read again in its turn, and reported.
#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

pub struct ReadAhead<'a> {
    files: &'a [FileToPack],
    /// One channel for each thread. The threads take the batches in turn.
    readers: Vec<Receiver<Batch>>,
    batch: Batch,
    buffer: Vec<u8>,
}

impl<'a> ReadAhead<'a> {
    pub fn start(scope: &mut threads::Scope<'a, '_>, files: &'a [FileToPack], budget: &Budget) -> Self {
        let threads = budget.threads_for(Load::ReadAhead);
        let threads = if threads > 1 && files.len() > BATCH { threads } else { 0 };
        let reader = |turn: usize| {
            let (sender, receiver) = sync_channel(2);
            let batches = files.chunks(BATCH).skip(turn).step_by(threads);
            // If the thread does not start, its files are read when they are asked for.
            let _ = scope.start(thread::Builder::new(), move || {
                let mut buffer = Vec::new();
                for files in batches {
                    if sender.send(read_batch(files, &mut buffer)).is_err() {
                        break;
                    }
                }
            });
            receiver
        };
        Self { files, readers: (0..threads).map(reader).collect(), batch: Batch::default(), buffer: Vec::new() }
    }

    /// Copies file `number`. The files must be asked for in order.
    pub fn copy(&mut self, number: usize, out: &mut dyn Write) -> Result<()> {
        let Some(file) = self.files.get(number) else { return Ok(()) };
        let place = number % BATCH;
        if place == 0 {
            let reader = self.readers.get(number / BATCH % self.readers.len().max(1));
            // Without a batch, each of its files is read below instead.
            self.batch = reader.and_then(|reader| reader.recv().ok()).unwrap_or_default();
        }
        let Batch { bytes, ends } = &self.batch;
        let start = place.checked_sub(1).and_then(|before| ends.get(before)).copied().unwrap_or(0);
        match ends.get(place).filter(|_| file.size <= MAX_SMALL).and_then(|&end| bytes.get(start..end)) {
            Some(content) => out.write_all(content).map_err(Error::output),
            None => copy(file, &mut self.buffer, out),
        }
    }
}

fn read_batch(files: &[FileToPack], buffer: &mut Vec<u8>) -> Batch {
    let mut bytes =
        Vec::with_capacity(files.iter().map(|file| file.size).filter(|&size| size <= MAX_SMALL).sum::<u64>() as usize);
    let ends = files
        .iter()
        .map_while(|file| (file.size > MAX_SMALL || copy(file, buffer, &mut bytes).is_ok()).then_some(bytes.len()))
        .collect();
    Batch { bytes, ends }
}

/// Copies a file. If it has grown, one byte too many is copied, so that the caller notices.
fn copy(file: &FileToPack, buffer: &mut Vec<u8>, out: &mut dyn Write) -> Result<()> {
    let unreadable = |error| Error::unreadable(error).about(Escaped::path(&file.location));
    let mut content =
        platform::open_without_waiting(&file.location).map_err(unreadable)?.take(file.size.saturating_add(1));
    buffer.resize(CHUNK, 0);
    loop {
        let count = retrying(|| content.read(buffer)).map_err(unreadable)?;
        out.write_all(buffer.get(..count).unwrap_or_default()).map_err(Error::output)?;
        // A short read that ends where the file should has met its end, which saves asking again.
        if count == 0 || count < CHUNK && content.limit() == 1 {
            return Ok(());
        }
    }
}
