//! What the repair of a content has to know about the object around it.

use std::sync::Arc;

use super::cipher::Block;
use super::object::Object;
use crate::archive::{Algorithm, Checksum, Envelope, Stored};
use crate::salvage::{Cbc, Encoded, READING_COST, Work};
use crate::source::{Cursor, Method};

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

    /// A flip may turn one digit of the size or digest into another, which still parses. In an encrypted object that
    /// can only happen to the few digits that the IV covers.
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

        let stored =
            Stored { compression: is_gzipped.then_some(Method::Gzip), size: Some(size), ..Stored::new(content) };
        let (copied, digest) = Algorithm::Sha256.digest_of(|out| stored.copy_to(out));
        let length = copied.ok()?.length;
        let stated = format!("{digits},{stated_size}");
        let actual = format!("{},{length}", hex::encode(&digest));
        let flipped: u32 = actual.bytes().zip(stated.bytes()).map(|(one, other)| (one ^ other).count_ones()).sum();
        (actual.len() == stated.len() && flipped == 1).then_some((length, Checksum::Digest(Algorithm::Sha256, digest)))
    }
}
