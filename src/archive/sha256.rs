//! SHA-256 from ring. On a processor without SHA instructions, its vector code is much faster than the sha2 crate.

use ring::digest::{Context, SHA256};
use sha2::digest::consts::U32;
use sha2::digest::{FixedOutput, FixedOutputReset, Output, OutputSizeUser, Reset, Update};

/// Gives ring's hasher the traits that the other algorithms have.
#[derive(Clone)]
pub struct Sha256(Context);

impl Default for Sha256 {
    fn default() -> Self {
        Self(Context::new(&SHA256))
    }
}

impl OutputSizeUser for Sha256 {
    type OutputSize = U32;
}

impl Update for Sha256 {
    fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }
}

impl Reset for Sha256 {
    fn reset(&mut self) {
        *self = Self::default();
    }
}

impl FixedOutput for Sha256 {
    fn finalize_into(self, digest: &mut Output<Self>) {
        digest.copy_from_slice(self.0.finish().as_ref());
    }
}

impl FixedOutputReset for Sha256 {
    fn finalize_into_reset(&mut self, digest: &mut Output<Self>) {
        std::mem::take(self).finalize_into(digest);
    }
}
