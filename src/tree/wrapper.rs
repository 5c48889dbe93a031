//! Takes gzip, bzip2, xz and zstd off a whole file.

use std::io::{self, BufRead, BufReader, Read};

use super::node::SNIFF_BYTES;
use crate::diagnostics::{Code, Effect, Error, Finding, Result, counted, describe_io};
use crate::salvage::{Encoded, Resumption};
use crate::source::{Access, Cause, Context, Expense, Fault, Method, SECTOR, Source, Splice, Spool, Spooled, Unpacker};

const MAX_WRAPPERS: usize = 3;
const EXTENSIONS: [(&[u8], Method); 4] =
    [(b".gz", Method::Gzip), (b".bz2", Method::Bzip2), (b".xz", Method::Xz), (b".zst", Method::Zstd)];

pub fn wrapper_of(head: &[u8]) -> Option<Method> {
    match head {
        [0x1f, 0x8b, 8, ..] => Some(Method::Gzip),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => Some(Method::Bzip2),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Method::Xz),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Method::Zstd),
        _ => None,
    }
}

/// Gives what is inside, and the wrappers that were around it, outermost first. Damage to them is reported.
pub fn unwrap_all(mut source: Source, context: &Context) -> Result<(Source, Vec<Method>)> {
    let mut wrappers = Vec::new();
    while let Some(method) = wrapper_of(source.head()) {
        if wrappers.len() == MAX_WRAPPERS {
            return Err(Error::limit(format!("it is compressed more times over than the limit of {MAX_WRAPPERS}"))
                .hint("decompress it once yourself and try again"));
        }
        let Some(inside) = unwrap(&source, method, wrappers.len(), context)? else { break };
        source = inside;
        wrappers.push(method);
    }
    Ok((source, wrappers))
}

/// Takes one wrapper off. `None` for a raw disk that only happens to start with a compressed file.
fn unwrap(packed: &Source, method: Method, layer: usize, context: &Context) -> Result<Option<Source>> {
    let name = method.name();
    let mut unpacker = Unpacker::new(method, packed.reader(0..packed.len()));
    let Spooled { source, failure } =
        Spool::limited(context, Expense::Wrapper(name, layer)).fill_from(&mut unpacker, context.access)?;
    let Some(error) = failure else { return Ok(Some(source)) };
    let fault = Fault::of(&error);
    if context.access == Access::Raw
        && (fault == Some(Fault::Followed) || source.is_empty() && fault == Some(Fault::Corrupt))
    {
        return Ok(None);
    }
    if method == Method::Gzip
        && fault != Some(Fault::Followed)
        && let Some(resumption) = Resumption::plan(&Encoded::plain(packed), None).filter(|plan| plan.size > 0)
    {
        drop(source);
        return resume(packed, &resumption, layer, context).map(Some);
    }
    let what =
        fault.map_or_else(|| format!("cannot be read ({})", describe_io(&error)), |fault| fault.describe().into());
    if source.is_empty() {
        return Err(match fault {
            Some(Fault::Refused(_)) => {
                Error::limit(format!("its {name} wrapper {what}")).hint(format!("unpack it with {name} first"))
            }
            _ => Error::corrupt(format!("its {name} wrapper {what}, and nothing could be unpacked")),
        });
    }
    let effect = match fault {
        Some(Fault::Corrupt) => Effect::Doubtful,
        _ => Effect::Incomplete,
    };
    let finding =
        Finding::new(fault.map_or(Code::Unreadable, Fault::code), effect, format!("the {name} wrapper {what}"));
    context.report(finding.and(format!("using the {} it gave", counted(source.len(), "byte"))));
    Ok(Some(source))
}

/// Takes a gzip wrapper off around its holes. The bytes that those cost become holes of what is inside.
fn resume(packed: &Source, resumption: &Resumption, layer: usize, context: &Context) -> Result<Source> {
    let mut spool = Spool::limited(context, Expense::Wrapper(Method::Gzip.name(), layer));
    let unknown = resumption.write(packed, &mut spool).map_err(Error::output)?;
    let inflated = spool.finish(context.access)?;
    let mut splice = Splice::default();
    for range in &unknown {
        splice.push(splice.len()..range.start, None);
        splice.pad_to(range.end, Some(Cause::NotInflated));
    }
    splice.push(splice.len()..inflated.len(), None);
    let lost = counted(unknown.iter().map(|range| range.end - range.start).sum::<u64>(), "byte");
    let remark = if resumption.has_its_size {
        format!("unpacked without {lost} of {}", inflated.len())
    } else {
        format!("using the {} it gave", counted(inflated.len(), "byte"))
    };
    let mut finding = resumption.finding(Effect::Incomplete).and(remark);
    // A tar suffers most, since each later header is mostly a copy of an earlier one.
    let may_be_tar = inflated.len().is_multiple_of(SECTOR as u64);
    if resumption.has_its_size && may_be_tar && context.access != Access::Raw {
        finding = finding.hint("--carve finds the files of a store whose tar headers are lost");
    }
    context.report(finding);
    Ok(splice.over(&inflated).stored_in(inflated.storage()))
}

/// The first bytes inside the wrappers, and those wrappers.
pub fn sniff_inside(packed: &Source) -> Result<(Vec<u8>, Vec<Method>)> {
    let mut start = packed.head().to_vec();
    let mut wrappers = Vec::new();
    while let Some(method) = wrapper_of(&start).filter(|_| wrappers.len() < MAX_WRAPPERS) {
        wrappers.push(method);
        let mut stream: Box<dyn BufRead> = Box::new(packed.reader(0..packed.len()));
        for &method in &wrappers {
            stream = Box::new(BufReader::with_capacity(SNIFF_BYTES, Unpacker::new(method, stream)));
        }
        start.clear();
        if let Err(error) = read_start(&mut stream, &mut start)
            && start.is_empty()
        {
            return Err(Error::corrupt(format!("{}, and nothing could be unpacked", describe_io(&error))));
        }
    }
    Ok((start, wrappers))
}

/// Reads the first sector. If that is only a pattern, as a lost sector of a floppy's image is, it reads the first track too.
fn read_start(stream: &mut dyn BufRead, start: &mut Vec<u8>) -> io::Result<()> {
    const PATTERN_BYTES: usize = 16;
    const TRACK_BYTES: u64 = 8 << 10;
    stream.take(SNIFF_BYTES as u64).read_to_end(start)?;
    if start.iter().zip(start.iter().skip(PATTERN_BYTES)).all(|(one, other)| one == other) {
        stream.take(TRACK_BYTES).read_to_end(start)?;
    }
    Ok(())
}

/// The rest of a name that ends like a compressed file's, and the method that the ending stands for.
pub fn wrapper_by_name(name: &[u8]) -> Option<(&[u8], Method)> {
    EXTENSIONS.iter().find_map(|&(extension, method)| Some((name.strip_suffix(extension)?, method)))
}

pub fn without_extension(name: &[u8]) -> &[u8] {
    wrapper_by_name(name).map_or(name, |(rest, _)| rest)
}
