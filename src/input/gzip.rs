//! Inflating gzip without losing the last good bytes.

use std::io::{self, BufRead, Read};

use flate2::{Decompress, FlushDecompress, Status};

const WINDOW_BITS: u8 = 15;

/// Reads one or more gzip members. Unlike flate2's own readers it hands over everything that was inflated before an
/// error, and only then the error.
pub struct Gunzip<R> {
    input: R,
    /// `None` between members.
    member: Option<Decompress>,
    corrupt: bool,
}

impl<R: BufRead> Gunzip<R> {
    pub fn new(input: R) -> Self {
        Self { input, member: Some(Decompress::new_gzip(WINDOW_BITS)), corrupt: false }
    }
}

impl<R: BufRead> Read for Gunzip<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while !out.is_empty() {
            if self.corrupt {
                return Err(io::Error::new(io::ErrorKind::InvalidData, "the gzip data is corrupt"));
            }
            if self.member.is_none() && !skip_zeros(&mut self.input)? {
                break;
            }
            let member = self.member.get_or_insert_with(|| Decompress::new_gzip(WINDOW_BITS));
            let input = self.input.fill_buf()?;
            let (read_before, written_before) = (member.total_in(), member.total_out());
            let status = member.decompress(input, out, FlushDecompress::None);
            let (read, written) = (member.total_in() - read_before, member.total_out() - written_before);
            self.input.consume(read as usize);
            match status {
                Ok(Status::StreamEnd) => self.member = None,
                Ok(_) if read == 0 && written == 0 => {
                    return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the gzip data is cut short"));
                }
                Ok(_) => {}
                Err(_) => self.corrupt = true,
            }
            if written > 0 {
                return Ok(written as usize);
            }
        }
        Ok(0)
    }
}

/// Passes the zeros that tapes and block copies leave after a member. True if anything else follows.
fn skip_zeros(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let buffered = input.fill_buf()?;
        match buffered.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!buffered.is_empty()),
            zeros => input.consume(zeros),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gzip(text: &[u8]) -> Vec<u8> {
        let mut packed = Vec::new();
        flate2::read::GzEncoder::new(text, flate2::Compression::fast()).read_to_end(&mut packed).unwrap();
        packed
    }

    fn gunzip(packed: &[u8]) -> (Vec<u8>, Option<io::ErrorKind>) {
        let mut text = Vec::new();
        let failure = Gunzip::new(packed).read_to_end(&mut text).err();
        (text, failure.map(|error| error.kind()))
    }

    #[test]
    fn members_join_and_zero_padding_is_no_damage() {
        assert_eq!(gunzip(&[gzip(b"one "), gzip(b"two"), vec![0; 99]].concat()), (b"one two".to_vec(), None));
    }

    #[test]
    fn bytes_before_an_error_are_delivered() {
        let mut packed = gzip(b"all of this");
        let crc = packed.len() - 8;
        assert_eq!(gunzip(&packed[..crc]), (b"all of this".to_vec(), Some(io::ErrorKind::UnexpectedEof)));
        packed[crc] ^= 1;
        assert_eq!(gunzip(&packed), (b"all of this".to_vec(), Some(io::ErrorKind::InvalidData)));
    }
}
