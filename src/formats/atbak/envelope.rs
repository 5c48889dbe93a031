//! What the repair of a content has to know about the object around it.

use std::io::{self, BufRead, BufReader};
use std::sync::Arc;

use super::cipher::Block;
use super::object::Object;
use crate::archive::{Algorithm, Checksum, Envelope};
use crate::input::salvage::{Cbc, Encoded, READING_COST, Work};
use crate::input::{Cursor, Method, Stages, Unpacker, copy_hashing};

impl Envelope for Object {
    fn encoded(&self) -> Encoded {
        // The cipher's padding stays on, as a flipped bit may have garbled it.
        let source = self.payload.clear.part(self.content.start..u64::MAX);
        let cipher = self.payload.key.clone().map(|key| {
            let decrypt = move |block: Block| {
                let mut clear = Block::default();
                key.decrypt(Block::default(), &block, &mut clear);
                clear
            };
            Cbc { ciphertext: self.payload.stored.clone(), start: self.content.start, decrypt: Arc::new(decrypt) }
        });
        Encoded { source, cipher, is_open_ended: self.payload.is_open_ended }
    }

    /// A flip may turn one digit into another, which no parsing shows. Under a cipher only the few digits that the IV covers can.
    fn restated(&self, work: &mut Work) -> Option<(u64, Checksum)> {
        let (digits, stated_size) = self.preamble.digest.as_ref().zip(self.preamble.size)?;
        let is_gzipped = self.is_gzipped();
        let content = self.payload.clear.part(self.content.clone());
        let size = match (&self.payload.key, is_gzipped) {
            (Some(_), true) => return None,
            (Some(_), false) => stated_size,
            (None, _) if self.payload.is_open_ended => stated_size,
            (None, true) => Cursor::new(&content.peek(content.len().checked_sub(4)?..u64::MAX)).u32_le()?.into(),
            (None, false) => content.len(),
        };
        work.spend(size.saturating_mul(READING_COST))?;
        let reader = content.reader(0..u64::MAX);
        let mut stream: Box<dyn BufRead + Send> =
            if is_gzipped { Box::new(BufReader::new(Unpacker::new(Method::Gzip, reader))) } else { Box::new(reader) };
        let mut hasher = Algorithm::Sha256.hasher();
        let streamed =
            copy_hashing(&mut stream, size, &mut |chunk| hasher.update(chunk), &mut io::sink(), Stages::One).ok()?;
        let digest = hasher.finalize();
        let stated = format!("{digits},{stated_size}");
        let actual = format!("{},{}", hex::encode(&digest), streamed.length);
        let flipped: u32 = actual.bytes().zip(stated.bytes()).map(|(one, other)| (one ^ other).count_ones()).sum();
        (actual.len() == stated.len() && flipped == 1)
            .then(|| (streamed.length, Checksum::Digest(Algorithm::Sha256, digest.into())))
    }
}
