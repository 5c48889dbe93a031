//! The input as it is, and as a preamble and a content that get their digest, their size and the cipher.

#![no_main]

use std::sync::Arc;

use fmtx::formats::{Options, atbak::Atbak};
use fmtx_fuzz::support::atbak::{Form, seal};
use fmtx_fuzz::support::{gzip, sha256};
use fmtx_fuzz::{KnownKey, exercise, input};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let options = Options { secrets: Some(Arc::new(KnownKey)), ..Options::default() };
    exercise(&Atbak, &input(data.to_vec()), &options);
    let Some((&[choice, cut], rest)) = data.split_first_chunk() else { return };
    let (text, content) = rest.split_at(rest.iter().position(|&byte| byte == 0).unwrap_or(rest.len()));
    // A capital letter stands for what the fuzzer could never guess.
    let preamble = String::from_utf8_lossy(text).replacen('H', &hex::encode(sha256(content)), 1).replacen(
        'S',
        &content.len().to_string(),
        1,
    );
    let form = Form::all().cycle().nth(usize::from(choice % 16)).unwrap();
    let mut bytes = if form.gzipped { seal(&preamble, &gzip(content), form) } else { seal(&preamble, content, form) };
    bytes.truncate(bytes.len().saturating_sub(cut.into()));
    exercise(&Atbak, &input(bytes), &options);
});
