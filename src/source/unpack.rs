//! Decompressing without losing the last good bytes.

use std::io::{self, BufRead, Read};

use liblzma::stream as xz;
use zstd::zstd_safe::zstd_sys::ZSTD_ErrorCode as ZstdError;
use zstd::zstd_safe::{self, DCtx, DParameter, InBuffer, OutBuffer};

use crate::diagnostics::Code;

/// Reads one or more members. Unlike the libraries' own readers it hands over everything that was unpacked before an
/// error, and only then the error.
pub struct Unpacker<R> {
    input: R,
    method: Method,
    /// The current member's decoder. `None` before the first member, and between members.
    member: Option<Box<dyn Decoder>>,
    has_started: bool,
    fault: Option<Fault>,
}

impl<R: BufRead> Unpacker<R> {
    pub fn new(method: Method, input: R) -> Self {
        Self { input, method, member: None, has_started: false, fault: None }
    }

    /// Starts the next member. False at the end of the input.
    fn start_member(&mut self) -> io::Result<bool> {
        if self.has_started {
            if matches!(self.method, Method::Deflate | Method::Deflate64) {
                return Ok(false);
            }
            let Some(next) = skip_zeros(&mut self.input)? else { return Ok(false) };
            if !self.method.may_start_with(next) {
                self.fault = Some(Fault::Followed);
                return Ok(true);
            }
        }
        self.has_started = true;
        match start_decoder(self.method) {
            Ok(decoder) => self.member = Some(decoder),
            Err(fault) => self.fault = Some(fault),
        }
        Ok(true)
    }
}

impl<R: BufRead> Read for Unpacker<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while !out.is_empty() {
            if let Some(fault) = self.fault {
                let kind = if fault == Fault::Cut { io::ErrorKind::UnexpectedEof } else { io::ErrorKind::InvalidData };
                return Err(io::Error::new(kind, UnpackError(self.method, fault)));
            }
            let Some(member) = &mut self.member else {
                if self.start_member()? {
                    continue;
                }
                break;
            };
            let step = member.step(self.input.fill_buf()?, out);
            self.input.consume(step.read);
            match step.state {
                DecoderState::Ended => self.member = None,
                DecoderState::Going if step.read == 0 && step.written == 0 => self.fault = Some(Fault::Cut),
                DecoderState::Going => {}
                DecoderState::Failed(fault) => self.fault = Some(fault),
            }
            if step.written > 0 {
                return Ok(step.written);
            }
        }
        Ok(0)
    }
}

/// Passes the zeros that tapes and block copies leave after a member. Gives the byte that follows them, if any does.
fn skip_zeros(input: &mut impl BufRead) -> io::Result<Option<u8>> {
    loop {
        let buffered = input.fill_buf()?;
        match buffered.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(buffered.first().copied()),
            zeros => input.consume(zeros),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
    /// Raw deflate and deflate64, as in a zip, have only one member.
    Deflate,
    Deflate64,
}

impl Method {
    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
            Self::Deflate => "deflate",
            Self::Deflate64 => "deflate64",
        }
    }

    /// Whether one more member could start with this byte.
    fn may_start_with(self, byte: u8) -> bool {
        matches!(
            (self, byte),
            (Self::Gzip, 0x1f) | (Self::Bzip2, b'B') | (Self::Xz, 0xfd) | (Self::Zstd, 0x28 | 0x50..=0x5f)
        )
    }
}

/// Why the data cannot be unpacked further. It travels inside an [`io::Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Cut,
    Corrupt,
    /// All members were whole, but other bytes follow them.
    Followed,
    /// The data may well be sound, but needs a feature that fmtx does not offer.
    Refused(&'static str),
}

#[derive(Debug, thiserror::Error)]
#[error("the {} data {}", .0.name(), .1.describe())]
struct UnpackError(pub Method, pub Fault);

impl Fault {
    /// The fault in `error`. `None` if reading the packed bytes failed instead.
    pub fn of(error: &io::Error) -> Option<Self> {
        error.get_ref()?.downcast_ref::<UnpackError>().map(|failure| failure.1)
    }

    pub fn code(self) -> Code {
        match self {
            Self::Cut => Code::Truncated,
            Self::Corrupt => Code::Corrupt,
            Self::Followed => Code::TrailingData,
            Self::Refused(_) => Code::Limit,
        }
    }

    pub fn describe(self) -> &'static str {
        match self {
            Self::Cut => "is truncated",
            Self::Corrupt => "is damaged",
            Self::Followed => "is followed by other bytes",
            Self::Refused(need) => need,
        }
    }
}

const DEFLATE_WINDOW_BITS: u8 = 15;
/// The decoders' memory limits, set to the most that xz and zstd write: a dictionary of 1.5 GiB, and a window of 2 GiB.
/// Only what is used takes up memory.
const XZ_MEMORY: u64 = 2 << 30;
const ZSTD_WINDOW_BITS: u32 = if usize::BITS > 32 { 31 } else { 30 };
const ZSTD_BLOCK_HEADER: usize = 3;

const PAST_THE_WINDOW: Fault = Fault::Refused("needs a window past the limit of 2 GiB");
const OUT_OF_MEMORY: Fault = Fault::Refused("needs a window past the limit on this process's memory");

enum DecoderState {
    Going,
    Ended,
    Failed(Fault),
}

struct DecoderStep {
    pub read: usize,
    pub written: usize,
    pub state: DecoderState,
}

impl DecoderStep {
    /// Makes a step from a decoder's totals of bytes in and out, before and after.
    fn between(before: (u64, u64), after: (u64, u64), state: DecoderState) -> Self {
        Self { read: (after.0 - before.0) as usize, written: (after.1 - before.1) as usize, state }
    }
}

trait Decoder: Send {
    /// Decodes some of `input` into `out`. `input` is empty only at the end of the stream.
    fn step(&mut self, input: &[u8], out: &mut [u8]) -> DecoderStep;
}

fn start_decoder(method: Method) -> Result<Box<dyn Decoder>, Fault> {
    Ok(match method {
        Method::Gzip => Box::new(flate2::Decompress::new_gzip(DEFLATE_WINDOW_BITS)),
        Method::Deflate => Box::new(flate2::Decompress::new(false)),
        Method::Deflate64 => Box::new(deflate64::InflaterManaged::new()),
        Method::Bzip2 => Box::new(bzip2::Decompress::new(false)),
        Method::Xz => Box::new(xz::Stream::new_stream_decoder(XZ_MEMORY, 0).map_err(xz_fault)?),
        Method::Zstd => {
            let mut context = DCtx::try_create().ok_or(OUT_OF_MEMORY)?;
            context.set_parameter(DParameter::WindowLogMax(ZSTD_WINDOW_BITS)).map_err(zstd_fault)?;
            Box::new(Zstd { context, wanted: 1 })
        }
    })
}

impl Decoder for flate2::Decompress {
    fn step(&mut self, input: &[u8], out: &mut [u8]) -> DecoderStep {
        let before = (self.total_in(), self.total_out());
        let state = match self.decompress(input, out, flate2::FlushDecompress::None) {
            Ok(flate2::Status::StreamEnd) => DecoderState::Ended,
            Ok(_) => DecoderState::Going,
            Err(_) => DecoderState::Failed(Fault::Corrupt),
        };
        DecoderStep::between(before, (self.total_in(), self.total_out()), state)
    }
}

impl Decoder for deflate64::InflaterManaged {
    fn step(&mut self, input: &[u8], out: &mut [u8]) -> DecoderStep {
        let step = self.inflate(input, out);
        let state = match step.bytes_written {
            0 if step.data_error => DecoderState::Failed(Fault::Corrupt),
            _ if self.finished() && !self.errored() => DecoderState::Ended,
            _ => DecoderState::Going,
        };
        DecoderStep { read: step.bytes_consumed, written: step.bytes_written, state }
    }
}

impl Decoder for bzip2::Decompress {
    fn step(&mut self, input: &[u8], out: &mut [u8]) -> DecoderStep {
        let before = (self.total_in(), self.total_out());
        let state = match self.decompress(input, out) {
            Ok(bzip2::Status::StreamEnd) => DecoderState::Ended,
            Ok(bzip2::Status::MemNeeded) => DecoderState::Failed(OUT_OF_MEMORY),
            Ok(_) => DecoderState::Going,
            Err(_) => DecoderState::Failed(Fault::Corrupt),
        };
        DecoderStep::between(before, (self.total_in(), self.total_out()), state)
    }
}

impl Decoder for xz::Stream {
    fn step(&mut self, input: &[u8], out: &mut [u8]) -> DecoderStep {
        let before = (self.total_in(), self.total_out());
        let state = match self.process(input, out, xz::Action::Run) {
            Ok(xz::Status::StreamEnd) => DecoderState::Ended,
            Ok(_) => DecoderState::Going,
            Err(error) => DecoderState::Failed(xz_fault(error)),
        };
        DecoderStep::between(before, (self.total_in(), self.total_out()), state)
    }
}

fn xz_fault(error: xz::Error) -> Fault {
    match error {
        xz::Error::MemLimit => PAST_THE_WINDOW,
        xz::Error::Mem => OUT_OF_MEMORY,
        xz::Error::Options => Fault::Refused("uses a filter or an option that fmtx does not know"),
        _ => Fault::Corrupt,
    }
}

/// A zstd call that fails does not say what it wrote. So no call may both write one block and read the next one's
/// header.
struct Zstd {
    context: DCtx<'static>,
    /// How many input bytes zstd wants: the rest of this block, and the next one's header.
    wanted: usize,
}

impl Zstd {
    fn feed(&mut self, input: &[u8], out: &mut [u8]) -> DecoderStep {
        let mut input = InBuffer::around(input);
        let mut out = OutBuffer::around(out);
        let state = match self.context.decompress_stream(&mut out, &mut input) {
            Ok(0) => DecoderState::Ended,
            Ok(wanted) => {
                self.wanted = wanted;
                DecoderState::Going
            }
            Err(code) => DecoderState::Failed(zstd_fault(code)),
        };
        DecoderStep { read: input.pos(), written: out.pos(), state }
    }
}

impl Decoder for Zstd {
    fn step(&mut self, input: &[u8], out: &mut [u8]) -> DecoderStep {
        let drained = self.feed(&[], out);
        if drained.written > 0 || !matches!(drained.state, DecoderState::Going) {
            return drained;
        }
        let portion = self.wanted.saturating_sub(ZSTD_BLOCK_HEADER).max(1);
        self.feed(input.get(..portion).unwrap_or(input), out)
    }
}

fn zstd_fault(code: zstd_safe::ErrorCode) -> Fault {
    let faults = [
        (ZstdError::ZSTD_error_frameParameter_windowTooLarge, PAST_THE_WINDOW),
        (ZstdError::ZSTD_error_memory_allocation, OUT_OF_MEMORY),
        (ZstdError::ZSTD_error_dictionary_wrong, Fault::Refused("needs the dictionary that it was packed with")),
    ];
    faults
        .into_iter()
        .find(|&(kind, _)| zstd_safe::is_error_kind(code, kind))
        .map_or(Fault::Corrupt, |(_, fault)| fault)
}

#[cfg(test)]
mod tests {
    use super::*;

    const WRAPPERS: [Method; 4] = [Method::Gzip, Method::Bzip2, Method::Xz, Method::Zstd];

    fn pack(method: Method, text: &[u8]) -> Vec<u8> {
        let mut packer: Box<dyn Read> = match method {
            Method::Gzip => Box::new(flate2::read::GzEncoder::new(text, flate2::Compression::fast())),
            Method::Bzip2 => Box::new(bzip2::read::BzEncoder::new(text, bzip2::Compression::fast())),
            Method::Xz => Box::new(liblzma::read::XzEncoder::new(text, 0)),
            _ => {
                let mut packer = zstd::stream::read::Encoder::new(text, 1).unwrap();
                packer.include_checksum(true).unwrap();
                Box::new(packer)
            }
        };
        let mut packed = Vec::new();
        packer.read_to_end(&mut packed).unwrap();
        packed
    }

    fn unpack(method: Method, packed: &[u8]) -> (Vec<u8>, Option<Fault>) {
        let mut text = Vec::new();
        let failure = Unpacker::new(method, packed).read_to_end(&mut text).err();
        (text, failure.as_ref().and_then(Fault::of))
    }

    #[test]
    fn members_join_and_zero_padding_is_no_damage() {
        for method in WRAPPERS {
            let packed = [pack(method, b"one "), vec![0; 3], pack(method, b"two"), vec![0; 99]].concat();
            assert_eq!(unpack(method, &packed), (b"one two".to_vec(), None), "{method:?}");
        }
    }

    #[test]
    fn bytes_before_an_error_are_delivered() {
        for (method, length) in WRAPPERS.into_iter().flat_map(|method| [(method, 11), (method, 400_000)]) {
            let text: Vec<u8> = (0..length).map(|at: u32| (at.wrapping_mul(at) % 251) as u8).collect();
            let mut packed = pack(method, &text);
            let check = packed.len() - 2;
            assert!(unpack(method, &packed[..check]) == (text.clone(), Some(Fault::Cut)), "{method:?}");
            let followed = [&packed[..], b"junk"].concat();
            assert!(unpack(method, &followed) == (text.clone(), Some(Fault::Followed)), "{method:?}");
            packed[check] ^= 1;
            assert!(unpack(method, &packed) == (text, Some(Fault::Corrupt)), "{method:?}");
        }
    }
}
