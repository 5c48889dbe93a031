//! Decompressing without losing the last good bytes.

mod decoders;
mod method;

use std::io::{self, BufRead, Read};

use decoders::{Decoder, State};
use method::Failure;
pub use method::{Fault, Method};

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
        match decoders::start(self.method) {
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
                return Err(io::Error::new(kind, Failure(self.method, fault)));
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
                State::Ended => self.member = None,
                State::Going if step.read == 0 && step.written == 0 => self.fault = Some(Fault::Cut),
                State::Going => {}
                State::Failed(fault) => self.fault = Some(fault),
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
