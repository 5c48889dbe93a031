//! Pipes and compressed wrappers.

use crate::sandbox::Sandbox;
use crate::support::kiss::{Reading, build};
use crate::support::noise;

#[test]
fn every_single_file_format_reads_from_a_pipe() {
    let sandbox = Sandbox::new();
    for (sample, rest) in [
        ("sample.kiss", "hello.txt"),
        ("sample_dbf", ""),
        ("sample.atbak", ""),
        ("sample-ebakup/db/2015/*", "hello.txt --storage fixtures/sample-ebakup"),
    ] {
        let expected = sandbox.ok(&format!("fmtx cat fixtures/{sample} {rest}")).text();
        sandbox.ok(&format!("cat fixtures/{sample} | fmtx cat - {rest}")).prints(&expected);
        sandbox.ok(&format!("fmtx cat <(gzip < fixtures/{sample}) {rest}")).prints(&expected);
    }
}

#[test]
fn members_join_and_a_cut_wrapper_yields_what_it_held() {
    let sandbox = Sandbox::new();
    let files: Vec<_> = (0..40).map(|number| (format!("{number:02}"), hex::encode(noise(number, 20_000)))).collect();
    sandbox.write("a", build(&files, Reading { names_first: true, ..Reading::default() }).0);
    for packer in ["gzip", "bzip2", "xz", "zstd"].into_iter().filter(|packer| sandbox.has_program(packer)) {
        sandbox
            .ok(&format!("(head -c 999 a | {packer} -1; tail -c +1000 a | {packer} -1) > packed; fmtx verify packed"))
            .shows("40 intact");
        let run = sandbox
            .sh("rm -rf out; head -c -99999 packed | fmtx extract - -C out")
            .exits(1)
            .says(&format!("the {packer} wrapper is truncated"));
        let found = sandbox.whole_files("out");
        assert!(
            found.len() >= 30 && found.iter().zip(&files).all(|(found, file)| found.1 == file.1.as_bytes()),
            "{}",
            run.stderr
        );
        // Whatever the packer's own program gets out, fmtx gets too.
        let theirs = sandbox.sh(&format!("head -c -99999 packed | {packer} -dc")).stdout.len();
        assert!(
            found.len() >= (theirs - 1024) / 40_448,
            "{packer}: {} files, though {theirs} bytes can be had",
            found.len()
        );
    }
}
