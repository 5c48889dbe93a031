//! Ruling files out by their first bytes, as most are of no use.

use foldhash::HashSet;

use super::explorer::Explorer;
use crate::archive::Result;
use crate::input::{Child, ChildKind, Input, Node, Package, Source, look_at_each, wrapper_of};

/// Starting a thread takes as long as glancing at this many files.
const FILES_PER_THREAD: usize = 16;

impl Explorer {
    pub(super) fn is_promising(&self, file: &Node) -> Result<bool> {
        let (start, length) = Input::glance_at(file)?;
        let head = start.source().map_or(&[][..], Source::head);
        let holds_more = wrapper_of(head).is_some() || Package::of(head).is_some();
        Ok(holds_more || self.formats.iter().any(|format| format.may_be(&start, length)))
    }

    /// [`Explorer::is_promising`] for each of the `children` that is a file and not `taken`, on several threads. What is left
    /// unanswered, as after a failure, has to be asked again.
    pub(super) fn glance_at_all(
        &self,
        folder: &Node,
        children: &[Child],
        taken: &HashSet<Vec<u8>>,
    ) -> Vec<Option<bool>> {
        let (threads, mut answers) = (self.options.threads.min(children.len() / FILES_PER_THREAD), Vec::new());
        // Which of an archive's members meets the limit must not depend on threads.
        if threads > 1 && !folder.way().is_in_a_file() {
            let look = |child: &Child| {
                let file = folder.child(&child.name);
                if child.kind != ChildKind::File || taken.contains(file.path()) {
                    return None;
                }
                self.is_promising(&file).ok()
            };
            look_at_each(children, threads, look, |answer| answers.push(answer));
        }
        answers
    }
}
