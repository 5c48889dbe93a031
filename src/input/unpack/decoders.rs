//! Each library's decoder of one member, behind one call that tells how far it got even when it fails.

use liblzma::stream as xz;
use zstd::zstd_safe::zstd_sys::ZSTD_ErrorCode as ZstdError;
use zstd::zstd_safe::{self, DCtx, DParameter, InBuffer, OutBuffer};

use super::{Fault, Method};

const DEFLATE_WINDOW_BITS: u8 = 15;
/// The decoders' memory limits, set to the most that xz and zstd write: a dictionary of 1.5 GiB, and a window of 2 GiB.
/// Only what is used takes up memory.
const XZ_MEMORY: u64 = 2 << 30;
const ZSTD_WINDOW_BITS: u32 = if usize::BITS > 32 { 31 } else { 30 };
const ZSTD_BLOCK_HEADER: usize = 3;

const PAST_THE_WINDOW: Fault = Fault::Refused("needs a window past the limit of 2 GiB");
const OUT_OF_MEMORY: Fault = Fault::Refused("needs a window past the limit on this process's memory");

pub enum State {
    Going,
    Ended,
    Failed(Fault),
}

pub struct Step {
    pub read: usize,
    pub written: usize,
    pub state: State,
}

impl Step {
    /// Makes a step from a decoder's totals of bytes in and out, before and after.
    fn between(before: (u64, u64), after: (u64, u64), state: State) -> Self {
        Self { read: (after.0 - before.0) as usize, written: (after.1 - before.1) as usize, state }
    }
}

pub trait Decoder: Send {
    /// Decodes some of `input` into `out`. `input` is empty only at the end of the stream.
    fn step(&mut self, input: &[u8], out: &mut [u8]) -> Step;
}

pub fn start(method: Method) -> Result<Box<dyn Decoder>, Fault> {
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
    fn step(&mut self, input: &[u8], out: &mut [u8]) -> Step {
        let before = (self.total_in(), self.total_out());
        let state = match self.decompress(input, out, flate2::FlushDecompress::None) {
            Ok(flate2::Status::StreamEnd) => State::Ended,
            Ok(_) => State::Going,
            Err(_) => State::Failed(Fault::Corrupt),
        };
        Step::between(before, (self.total_in(), self.total_out()), state)
    }
}

impl Decoder for deflate64::InflaterManaged {
    fn step(&mut self, input: &[u8], out: &mut [u8]) -> Step {
        let step = self.inflate(input, out);
        let state = match step.bytes_written {
            0 if step.data_error => State::Failed(Fault::Corrupt),
            _ if self.finished() && !self.errored() => State::Ended,
            _ => State::Going,
        };
        Step { read: step.bytes_consumed, written: step.bytes_written, state }
    }
}

impl Decoder for bzip2::Decompress {
    fn step(&mut self, input: &[u8], out: &mut [u8]) -> Step {
        let before = (self.total_in(), self.total_out());
        let state = match self.decompress(input, out) {
            Ok(bzip2::Status::StreamEnd) => State::Ended,
            Ok(bzip2::Status::MemNeeded) => State::Failed(OUT_OF_MEMORY),
            Ok(_) => State::Going,
            Err(_) => State::Failed(Fault::Corrupt),
        };
        Step::between(before, (self.total_in(), self.total_out()), state)
    }
}

impl Decoder for xz::Stream {
    fn step(&mut self, input: &[u8], out: &mut [u8]) -> Step {
        let before = (self.total_in(), self.total_out());
        let state = match self.process(input, out, xz::Action::Run) {
            Ok(xz::Status::StreamEnd) => State::Ended,
            Ok(_) => State::Going,
            Err(error) => State::Failed(xz_fault(error)),
        };
        Step::between(before, (self.total_in(), self.total_out()), state)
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
    fn feed(&mut self, input: &[u8], out: &mut [u8]) -> Step {
        let mut input = InBuffer::around(input);
        let mut out = OutBuffer::around(out);
        let state = match self.context.decompress_stream(&mut out, &mut input) {
            Ok(0) => State::Ended,
            Ok(wanted) => {
                self.wanted = wanted;
                State::Going
            }
            Err(code) => State::Failed(zstd_fault(code)),
        };
        Step { read: input.pos(), written: out.pos(), state }
    }
}

impl Decoder for Zstd {
    fn step(&mut self, input: &[u8], out: &mut [u8]) -> Step {
        let drained = self.feed(&[], out);
        if drained.written > 0 || !matches!(drained.state, State::Going) {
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
