//! Puts what `--with` names behind INPUT.

mod sameness;
mod trees;

use std::sync::Arc;

use super::Resolver;
use super::identify::identify;
use super::resolver::Identity;
use crate::diagnostics::Result;
use crate::input::{Input, Other, Source};
use sameness::check_files;
use trees::lay_trees;

/// Returns INPUT with `others` behind it. With `aligns`, a store is matched with its copies even if they lie deeper in
/// their packages or folders. Without it, paths stay as they are, which `-r` and a path into INPUT need.
pub fn lay(resolver: &Resolver, input: Input, others: Vec<Input>, aligns: bool) -> Result<Input> {
    if others.is_empty() {
        return Ok(input);
    }
    let holds_files =
        |input: &Input| input.source().is_none() || matches!(resolver.classify(input), Identity::Package(_));
    if holds_files(&input) && others.iter().all(holds_files) {
        return lay_trees(resolver, &input, &others, aligns);
    }
    // Beside a plain file, a package stands for the one file in it. But one with that file's length is more likely an
    // archive that has lost its start, and holds a tar.
    let plain = others.iter().chain([&input]).filter(|copy| !holds_files(copy));
    let lengths: Vec<_> = plain.filter_map(|copy| copy.source().map(Source::len)).collect();
    let as_file = |input: Input| {
        if holds_files(&input) && input.source().is_some_and(|package| !lengths.contains(&package.len())) {
            return identify(resolver, input, None).map(|(found, _)| found.input);
        }
        Ok(input)
    };
    let input = as_file(input)?;
    let others: Vec<_> = others.into_iter().map(as_file).collect::<Result<_>>()?;
    for (place, other) in others.iter().enumerate() {
        // INPUT itself may be too damaged to tell what it is.
        for earlier in [&input].into_iter().chain(others.iter().take(place)) {
            check_files(resolver, earlier, other)?;
        }
    }
    Ok(Input { others: others.into_iter().map(|other| Other::Named(Arc::new(other))).collect(), ..input })
}
