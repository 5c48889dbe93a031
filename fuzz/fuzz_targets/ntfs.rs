//! A disk with files in pieces, on which the input changes NTFS's records.

#![no_main]

use fmtx_fuzz::carve_with_changed_tables;
use fmtx_fuzz::support::tables::Records;

libfuzzer_sys::fuzz_target!(|data: &[u8]| carve_with_changed_tables(&[Records::Ntfs], data));
