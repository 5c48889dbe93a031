//! A key file. In a protected key, the text `CHECK` becomes the check value of the password that is then tried.

#![no_main]

use fmtx::formats::atbak::key_file::{Stored, parse};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut derived = [0; 64];
    pbkdf2::pbkdf2_hmac::<sha2::Sha512>(b"password", &[0], 1, &mut derived);
    let sealed = String::from_utf8_lossy(data).replace("CHECK", &hex::encode(&derived[32..]));
    for key in [data, sealed.as_bytes()].into_iter().flat_map(parse).flatten() {
        match key {
            Stored::Clear(bytes) => assert!([16, 24, 32].contains(&bytes.len())),
            Stored::Protected(protected) if protected.iterations < 10 => drop(protected.unlock(b"password")),
            Stored::Protected(_) => {}
        }
    }
});
