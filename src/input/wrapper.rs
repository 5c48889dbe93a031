//! Takes gzip, bzip2, xz and zstd off a whole file.

use std::io::{self, Read};

use super::spool::{Spooled, spool};
use super::xz::Unxz;
use super::{Access, Gunzip, Reader, Source, expansion_error};
use crate::archive::{Error, Finding, Result, describe_io};

const MAX_WRAPPERS: usize = 3;

struct Wrapper {
    name: &'static str,
    extension: &'static str,
    starts: fn(&[u8]) -> bool,
    decoder: for<'a> fn(Reader<'a>) -> io::Result<Box<dyn Read + 'a>>,
}

const WRAPPERS: [Wrapper; 4] = [
    Wrapper {
        name: "gzip",
        extension: ".gz",
        starts: |head| matches!(head, [0x1f, 0x8b, 8, ..]),
        decoder: |input| Ok(Box::new(Gunzip::new(input))),
    },
    Wrapper {
        name: "bzip2",
        extension: ".bz2",
        starts: |head| matches!(head, [b'B', b'Z', b'h', b'1'..=b'9', ..]),
        decoder: |input| Ok(Box::new(bzip2::bufread::MultiBzDecoder::new(input))),
    },
    Wrapper {
        name: "xz",
        extension: ".xz",
        starts: |head| head.starts_with(b"\xfd7zXZ\0"),
        decoder: |input| Ok(Box::new(Unxz::new(input))),
    },
    Wrapper {
        name: "zstd",
        extension: ".zst",
        starts: |head| matches!(head, [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..]),
        decoder: |input| Ok(Box::new(zstd::Decoder::with_buffer(input)?)),
    },
];

pub struct Unwrapped {
    pub source: Source,
    pub wrappers: Vec<&'static str>,
    pub findings: Vec<Finding>,
}

pub fn unwrap_all(mut source: Source, access: Access, limit: u64) -> Result<Unwrapped> {
    let (mut wrappers, mut findings) = (Vec::new(), Vec::new());
    while let Some(wrapper) = wrapper_of(&source) {
        let name = wrapper.name;
        if wrappers.len() == MAX_WRAPPERS {
            return Err(Error::limit(format!("it is compressed more times over than the limit of {MAX_WRAPPERS}"))
                .hint("decompress it once yourself and try again"));
        }
        let decoder = (wrapper.decoder)(source.reader(0..source.len())).map_err(Error::unreadable)?;
        let Spooled { source: inner, failure } = spool(&mut decoder.take(limit.saturating_add(1)), access)?;
        if inner.len() > limit {
            return Err(expansion_error(&format!("its {name} wrapper expands"), limit));
        }
        if let Some(error) = failure {
            let (fault, doubt) = match error.kind() {
                io::ErrorKind::UnexpectedEof => ("is cut short".to_owned(), ""),
                _ => (format!("is damaged ({})", describe_io(&error)), ", which may hold errors"),
            };
            if inner.is_empty() {
                return Err(Error::input(format!("its {name} wrapper {fault}, and nothing could be unpacked")));
            }
            let length = inner.len();
            findings
                .push(Finding::damage(format!("the {name} wrapper {fault}; using the {length} bytes it gave{doubt}")));
        }
        wrappers.push(name);
        source = inner;
    }
    Ok(Unwrapped { source, wrappers, findings })
}

fn wrapper_of(source: &Source) -> Option<&'static Wrapper> {
    let head = source.head();
    WRAPPERS.iter().find(|wrapper| (wrapper.starts)(&head))
}

pub fn without_extension(name: &[u8]) -> &[u8] {
    WRAPPERS.iter().find_map(|wrapper| name.strip_suffix(wrapper.extension.as_bytes())).unwrap_or(name)
}
