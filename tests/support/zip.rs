//! A zip writer that does as it is told, however wrong.

use std::io::Read;

#[derive(Default)]
pub struct Zip {
    members: Vec<u8>,
    directory: Vec<u8>,
    count: usize,
    /// The last member's header from its version to its sizes, and where that header is.
    last: (Vec<u8>, u32),
}

impl Zip {
    /// Where the next member will start.
    pub fn position(&self) -> u64 {
        self.members.len() as u64
    }

    pub fn stored(&mut self, name: impl AsRef<[u8]>, content: &[u8]) -> &mut Self {
        self.add(name.as_ref(), 0, content, content)
    }

    pub fn deflated(&mut self, name: impl AsRef<[u8]>, content: &[u8]) -> &mut Self {
        let mut packed = Vec::new();
        flate2::read::DeflateEncoder::new(content, flate2::Compression::new(6)).read_to_end(&mut packed).unwrap();
        self.add(name.as_ref(), 8, content, &packed)
    }

    /// Stored, with its CRC and sizes after it.
    pub fn streamed(&mut self, name: impl AsRef<[u8]>, content: &[u8]) -> &mut Self {
        let header = self.members.len();
        self.stored(name, content);
        self.members[header + 6] = 8;
        let numbers = self.members[header + 14..][..12].to_vec();
        self.members[header + 14..][..12].fill(0);
        self.members.extend([b"PK\x07\x08", &numbers[..]].concat());
        self
    }

    fn add(&mut self, name: &[u8], method: u8, content: &[u8], packed: &[u8]) -> &mut Self {
        let numbers = [crc32fast::hash(content), packed.len() as u32, content.len() as u32].map(u32::to_le_bytes);
        let fields = [&[20, 0, 0, 0, method, 0, 0, 0, 33, 0], numbers.as_flattened()].concat();
        let offset = self.members.len() as u32;
        let name_length = (name.len() as u16).to_le_bytes();
        self.members.extend([b"PK\x03\x04", &fields[..], &name_length, &[0, 0], name, packed].concat());
        self.last = (fields, offset);
        self.alias(name)
    }

    /// Another member made of the last one's bytes.
    pub fn alias(&mut self, name: impl AsRef<[u8]>) -> &mut Self {
        let (name, (fields, offset)) = (name.as_ref(), &self.last);
        let name_length = (name.len() as u16).to_le_bytes();
        self.directory
            .extend([b"PK\x01\x02\x14\0", &fields[..], &name_length, &[0; 12], &offset.to_le_bytes(), name].concat());
        self.count += 1;
        self
    }

    pub fn bytes(&self) -> Vec<u8> {
        let count = (self.count as u16).to_le_bytes();
        let extent = [self.directory.len() as u32, self.members.len() as u32].map(u32::to_le_bytes);
        [&self.members[..], &self.directory, b"PK\x05\x06\0\0\0\0", &count, &count, extent.as_flattened(), &[0, 0]]
            .concat()
    }
}
