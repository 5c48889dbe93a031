//! Looking into many files, where each look may be a wait for a disk or a network.

use std::convert::Infallible;

use crate::platform::parallel;

/// Hands `take` what `look` makes of each of `files`, in their order.
pub fn look_at_each<F: Sync, T: Send>(
    files: &[F],
    threads: usize,
    look: impl Fn(&F) -> T + Sync,
    take: impl FnMut(T) + Send,
) {
    let Ok(()) = parallel::in_order(files, threads, || (), |(), file| Ok::<_, Infallible>(look(file)), take);
}
