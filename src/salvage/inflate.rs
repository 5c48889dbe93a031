//! An inflater that goes symbol by symbol and can start at any bit, which no library offers. RFC 1951 and 1952 have the format.

use std::sync::{Arc, LazyLock};

use super::packed::Packed;

/// How far back a match can reach.
pub const WINDOW: usize = 32 << 10;
pub const LONGEST_MATCH: usize = 258;
/// The bits of a length and a distance, with all their extra bits.
pub const LONGEST_SYMBOL: u64 = 48;
const LONGEST_CODE: usize = 15;
const END_OF_BLOCK: usize = 256;
/// The order in which a block's header gives the lengths of the code for its lengths.
const LENGTH_ORDER: [usize; 19] = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symbol {
    Literal(u8),
    Match {
        length: usize,
        distance: usize,
    },
    /// A header or the end of a block, which produces no bytes.
    Boundary,
}

/// What comes next in the stream.
#[derive(Clone)]
pub enum InflaterState {
    GzipHeader,
    BlockHeader,
    /// Inside a stored block, which ends at this bit position.
    Stored(u64),
    Coded(Arc<Codes>),
    /// The CRC and the size, at the next whole byte.
    Trailer,
}

#[derive(Clone)]
pub struct Inflater {
    /// The position in the stream, in bits. After a failure it is roughly where that showed.
    pub position: u64,
    pub state: InflaterState,
    pub is_last_block: bool,
}

pub struct Trailer {
    pub crc: u32,
    /// The content's size, modulo 4 GiB.
    pub size: u32,
    /// The offset of the byte after the trailer.
    pub end: u64,
}

pub struct Codes {
    literals: HuffmanCode,
    distances: HuffmanCode,
}

/// A Huffman code as a lookup table, indexed by the next bits. An entry is the symbol times 16 plus its code length, or
/// 0 if no code starts with those bits.
struct HuffmanCode(Box<[u16]>);

impl HuffmanCode {
    /// Builds the table from code lengths. As zlib does, it refuses a code that leaves any bits unused, unless that has
    /// at most one symbol.
    fn new(lengths: &[u8]) -> Option<Self> {
        let used =
            || (0_u16..).zip(lengths).filter(|(_, length)| **length > 0).map(|(symbol, &length)| (length, symbol));
        let longest = lengths.iter().max().copied().filter(|&longest| usize::from(longest) <= LONGEST_CODE)?;
        let filled: usize = used().map(|(length, _)| 1 << (longest - length)).sum();
        if filled != 1 << longest && (longest > 1 || filled > 1) {
            return None;
        }
        let mut symbols: Vec<_> = used().collect();
        symbols.sort_unstable();
        let mut table = vec![0; 1 << longest];
        let mut next = 0_u32;
        for (length, symbol) in symbols {
            // Codes count up from the left, and are stored with their first bit lowest.
            for entry in table.iter_mut().skip(next.reverse_bits() as usize).step_by(1 << length) {
                *entry = symbol << 4 | u16::from(length);
            }
            next = next.wrapping_add(1 << (32 - length));
        }
        Some(Self(table.into()))
    }

    #[inline]
    fn decode(&self, bits: &mut Bits) -> Option<usize> {
        let entry = *self.0.get(bits.value as usize & (self.0.len() - 1)).filter(|&&entry| entry != 0)?;
        bits.take((entry & 15).into());
        Some((entry >> 4).into())
    }
}

/// The next few bits, and how many of them have been used.
struct Bits {
    value: u64,
    used: u64,
}

impl Bits {
    #[inline]
    fn take(&mut self, count: usize) -> usize {
        let taken = self.value & ((1 << count) - 1);
        self.value >>= count;
        self.used += count as u64;
        taken as usize
    }

    /// Decodes a length or a distance. The first symbols stand for themselves; after them, each `group` of symbols has
    /// one more extra bit.
    #[inline]
    fn number(&mut self, symbol: usize, group: usize) -> usize {
        let Some(extra) = (symbol / group).checked_sub(1) else { return symbol };
        ((group + symbol % group) << extra) + self.take(extra)
    }
}

static FIXED: LazyLock<Option<Arc<Codes>>> = LazyLock::new(|| {
    let literals = [(144, 8), (112, 9), (24, 7), (8, 8)].map(|(count, length)| vec![length; count]).concat();
    Some(Arc::new(Codes { literals: HuffmanCode::new(&literals)?, distances: HuffmanCode::new(&[5; 32])? }))
});

impl Inflater {
    pub fn at(position: u64, state: InflaterState) -> Self {
        Self { position, state, is_last_block: false }
    }

    /// Decodes the next symbol. `None` if the bits are not deflate data, or if the stream has ended.
    #[inline]
    pub fn step(&mut self, packed: &mut Packed) -> Option<Symbol> {
        let symbol = match &self.state {
            InflaterState::Coded(codes) => {
                let mut bits = Bits { value: packed.bits(self.position), used: 0 };
                let symbol = coded_symbol(codes, &mut bits);
                self.position += bits.used;
                symbol?.unwrap_or_else(|| self.end_block())
            }
            InflaterState::Stored(end) if self.position >= *end => self.end_block(),
            InflaterState::Stored(_) => Symbol::Literal(self.take(packed, 8) as u8),
            InflaterState::BlockHeader => self.block_header(packed)?,
            InflaterState::GzipHeader => self.gzip_header(packed)?,
            InflaterState::Trailer => return None,
        };
        (self.position <= packed.end()).then_some(symbol)
    }

    /// The gzip trailer. `None` until the last block has ended, and if the stream is cut short there.
    pub fn trailer(&self, packed: &mut Packed) -> Option<Trailer> {
        let start = self.position.div_ceil(8);
        (matches!(self.state, InflaterState::Trailer) && 8 * (start + 8) <= packed.end()).then(|| Trailer {
            crc: u32::from_le_bytes(packed.bytes(start)),
            size: u32::from_le_bytes(packed.bytes(start + 4)),
            end: start + 8,
        })
    }

    pub fn is_in_a_block(&self) -> bool {
        matches!(self.state, InflaterState::Coded(_) | InflaterState::Stored(_))
    }

    /// Whether the two inflaters are at the same place in the same state, and so would decode the same from here.
    pub fn has_met(&self, other: &Self) -> bool {
        (self.position, self.is_last_block) == (other.position, other.is_last_block)
            && match (&self.state, &other.state) {
                (InflaterState::Coded(own), InflaterState::Coded(other)) => Arc::ptr_eq(own, other),
                (InflaterState::Stored(own), InflaterState::Stored(other)) => own == other,
                (own, other) => std::mem::discriminant(own) == std::mem::discriminant(other),
            }
    }

    fn take(&mut self, packed: &mut Packed, count: usize) -> usize {
        self.position += count as u64;
        Bits { value: packed.bits(self.position - count as u64), used: 0 }.take(count)
    }

    fn end_block(&mut self) -> Symbol {
        self.state = if self.is_last_block { InflaterState::Trailer } else { InflaterState::BlockHeader };
        Symbol::Boundary
    }

    fn gzip_header(&mut self, packed: &mut Packed) -> Option<Symbol> {
        const HAS_CRC: usize = 2;
        const HAS_EXTRA: usize = 4;
        const HAS_NAME_OR_COMMENT: [usize; 2] = [8, 16];
        let magic = self.take(packed, 24);
        let flags = Some(self.take(packed, 8)).filter(|&flags| magic == 0x08_8b_1f && flags < 32)?;
        // Skip the time, the level and the operating system.
        self.position += 8 * 6;
        if flags & HAS_EXTRA != 0 {
            self.position += 8 * self.take(packed, 16) as u64;
        }
        for _ in HAS_NAME_OR_COMMENT.iter().filter(|&flag| flags & flag != 0) {
            while self.take(packed, 8) != 0 {}
        }
        self.position += if flags & HAS_CRC != 0 { 16 } else { 0 };
        self.state = InflaterState::BlockHeader;
        Some(Symbol::Boundary)
    }

    fn block_header(&mut self, packed: &mut Packed) -> Option<Symbol> {
        self.is_last_block = self.take(packed, 1) == 1;
        self.state = match self.take(packed, 2) {
            0 => {
                self.position = self.position.next_multiple_of(8);
                let length = self.take(packed, 16);
                (self.take(packed, 16) == length ^ 0xffff)
                    .then_some(InflaterState::Stored(self.position + 8 * length as u64))?
            }
            1 => InflaterState::Coded(FIXED.clone()?),
            2 => InflaterState::Coded(self.own_codes(packed)?.into()),
            _ => return None,
        };
        Some(Symbol::Boundary)
    }

    fn own_codes(&mut self, packed: &mut Packed) -> Option<Codes> {
        let literal_count = Some(257 + self.take(packed, 5)).filter(|&count| count <= 286)?;
        let count = literal_count + Some(1 + self.take(packed, 5)).filter(|&count| count <= 30)?;
        let mut of_lengths = [0; LENGTH_ORDER.len()];
        for &symbol in LENGTH_ORDER.iter().take(4 + self.take(packed, 4)) {
            *of_lengths.get_mut(symbol)? = self.take(packed, 3) as u8;
        }
        let code = HuffmanCode::new(&of_lengths)?;
        let mut lengths: Vec<u8> = Vec::with_capacity(count);
        while lengths.len() < count {
            let mut bits = Bits { value: packed.bits(self.position), used: 0 };
            let (length, repeats) = match code.decode(&mut bits)? {
                16 => (*lengths.last()?, 3 + bits.take(2)),
                17 => (0, 3 + bits.take(3)),
                18 => (0, 11 + bits.take(7)),
                length => (length as u8, 1),
            };
            self.position += bits.used;
            lengths.resize(lengths.len() + repeats, length);
        }
        let (literals, distances) = lengths.split_at_checked(literal_count).filter(|_| lengths.len() == count)?;
        literals.get(END_OF_BLOCK).filter(|&&length| length > 0)?;
        Some(Codes { distances: HuffmanCode::new(distances)?, literals: HuffmanCode::new(literals)? })
    }
}

/// Decodes one symbol of a Huffman block. The inner `None` is the end of the block.
#[inline]
fn coded_symbol(codes: &Codes, bits: &mut Bits) -> Option<Option<Symbol>> {
    let length = match codes.literals.decode(bits)? {
        literal @ ..END_OF_BLOCK => return Some(Some(Symbol::Literal(literal as u8))),
        END_OF_BLOCK => return Some(None),
        symbol @ ..285 => 3 + bits.number(symbol - 257, 4),
        285 => LONGEST_MATCH,
        _ => return None,
    };
    let symbol = codes.distances.decode(bits).filter(|&symbol| symbol < 30)?;
    Some(Some(Symbol::Match { length, distance: 1 + bits.number(symbol, 2) }))
}

impl Symbol {
    /// How many bytes the symbol produces.
    pub fn length(self) -> usize {
        match self {
            Self::Literal(_) => 1,
            Self::Match { length, .. } => length,
            Self::Boundary => 0,
        }
    }
}

/// Appends a match, which may overlap itself. `None` if it reaches back past the start.
#[inline]
pub fn repeat<T: Copy>(output: &mut Vec<T>, length: usize, distance: usize) -> Option<()> {
    let from = output.len().checked_sub(distance)?;
    let end = output.len() + length;
    while output.len() < end {
        output.extend_from_within(from..output.len().min(from + end - output.len()));
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::Source;
    use flate2::{Compression, GzBuilder};
    use std::io::Write;

    fn inflate(gzip: Vec<u8>) -> Option<Vec<u8>> {
        let source = Source::from(gzip);
        let mut packed = Packed::new(&source, &[]);
        let mut inflater = Inflater::at(0, InflaterState::GzipHeader);
        let mut output = Vec::new();
        while let Some(symbol) = inflater.step(&mut packed) {
            match symbol {
                Symbol::Literal(byte) => output.push(byte),
                Symbol::Match { length, distance } => repeat(&mut output, length, distance)?,
                Symbol::Boundary => {}
            }
        }
        let trailer = inflater.trailer(&mut packed)?;
        ((trailer.crc, trailer.size, trailer.end) == (crc32fast::hash(&output), output.len() as u32, source.len()))
            .then_some(output)
    }

    #[test]
    fn it_agrees_with_flate2_on_sound_streams() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut builder = GzBuilder::new();
            if seed % 3 == 0 {
                builder = builder.filename("name").comment("comment").extra(*b"AB\x01\0x");
            }
            let mut encoder = builder.write(Vec::new(), Compression::new(seed as u32 % 10));
            let mut text = Vec::new();
            // Noise over alphabets of any size, and repeats from any distance, with flushes between.
            for _ in 0..random.usize(..12) {
                let start = text.len();
                let length = 1 << random.usize(..17);
                let last = random.u8(..);
                text.extend((0..random.usize(..length)).map(|_| random.u8(..=last)));
                repeat(&mut text, random.usize(..length), 1 + random.usize(..length));
                encoder.write_all(&text[start..]).unwrap();
                if random.bool() {
                    encoder.flush().unwrap();
                }
            }
            assert!(inflate(encoder.finish().unwrap()) == Some(text), "{seed}");
        }
    }
}
