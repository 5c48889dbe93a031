//! Thins out long sweeps, so that `cargo test` is quick. With `FMTX_SWEEPS=whole`, as in `.ci/run`, they try every case.

pub fn is_whole() -> bool {
    std::env::var_os("FMTX_SWEEPS").is_some_and(|value| value == "whole")
}

/// The first of `cases` and every `step`th after it, or all of them in a whole run.
pub fn sampled<I: IntoIterator>(step: usize, cases: I) -> std::iter::StepBy<I::IntoIter> {
    cases.into_iter().step_by(if is_whole() { 1 } else { step })
}
