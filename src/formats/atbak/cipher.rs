//! AES-CBC decryption with a key of any legal size.

use aes::cipher::{Array, BlockCipherDecrypt, BlockModeDecrypt, InnerIvInit, KeyInit, consts::U16};
use aes::{Aes128Dec, Aes192Dec, Aes256Dec};

pub const BLOCK: usize = 16;
pub type Block = [u8; BLOCK];

/// A key schedule, which wipes itself when dropped.
pub enum Key {
    Aes128(Box<Aes128Dec>),
    Aes192(Box<Aes192Dec>),
    Aes256(Box<Aes256Dec>),
}

impl Key {
    pub fn new(bytes: &[u8]) -> Option<Self> {
        match bytes.len() {
            16 => Aes128Dec::new_from_slice(bytes).map(Box::new).map(Self::Aes128),
            24 => Aes192Dec::new_from_slice(bytes).map(Box::new).map(Self::Aes192),
            _ => Aes256Dec::new_from_slice(bytes).map(Box::new).map(Self::Aes256),
        }
        .ok()
    }

    /// Decrypts as many whole blocks as both slices have room for, and says how many bytes that was.
    /// `previous` is the IV, or the block of ciphertext before these.
    pub fn decrypt(&self, previous: Block, ciphertext: &[u8], plaintext: &mut [u8]) -> usize {
        match self {
            Self::Aes128(aes) => decrypt(&**aes, previous, ciphertext, plaintext),
            Self::Aes192(aes) => decrypt(&**aes, previous, ciphertext, plaintext),
            Self::Aes256(aes) => decrypt(&**aes, previous, ciphertext, plaintext),
        }
    }
}

fn decrypt(
    aes: impl BlockCipherDecrypt<BlockSize = U16>,
    previous: Block,
    ciphertext: &[u8],
    plaintext: &mut [u8],
) -> usize {
    let from = Array::slice_as_chunks(ciphertext).0;
    let to = Array::slice_as_chunks_mut(plaintext).0;
    let blocks = from.len().min(to.len());
    let from = from.get(..blocks).unwrap_or_default();
    let to = to.get_mut(..blocks).unwrap_or_default();
    cbc::Decryptor::inner_iv_init(aes, &previous.into()).decrypt_blocks_b2b(from, to).map_or(0, |()| blocks * BLOCK)
}

/// Takes the PKCS#7 padding off a last block, if it is well formed.
pub fn unpad(last: &Block) -> Option<&[u8]> {
    use aes::cipher::block_padding::{Padding, Pkcs7};
    Pkcs7::raw_unpad(last).ok()
}
