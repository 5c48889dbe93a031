//! Which contents `verify` reads, where it is not to read all.

use std::hash::BuildHasher;
use std::str::FromStr;

use foldhash::quality::RandomState;

const MILLION: u64 = 1_000_000;

/// A random share of the contents. Each run takes others.
#[derive(Clone, Default)]
pub struct Sample {
    millionths: u64,
    offered: u64,
    taken: u64,
    random: RandomState,
}

impl FromStr for Sample {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let percent = text.strip_suffix('%').unwrap_or(text).trim().parse::<f64>().ok();
        let percent =
            percent.filter(|percent| (0.0..=100.0).contains(percent)).ok_or("it is no share from 0% to 100%")?;
        Ok(Self { millionths: (percent * 1e4).round() as u64, ..Self::default() })
    }
}

impl Sample {
    /// Keeps the sample in `entries`, and returns the others. The share is rounded up over all calls together.
    pub fn thin_out(&mut self, entries: &mut Vec<usize>) -> Vec<usize> {
        self.offered += entries.len() as u64;
        let wanted = (self.offered * self.millionths).div_ceil(MILLION) - self.taken;
        self.taken += wanted;
        if wanted > 0 {
            entries.sort_by_cached_key(|index| self.random.hash_one((self.offered, index)));
        }
        let mut others = entries.split_off((wanted as usize).min(entries.len()));
        entries.sort_unstable();
        others.sort_unstable();
        others
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_share_holds_over_many_small_snapshots() {
        let mut sample: Sample = "2.5%".parse().unwrap();
        let read = (0..400).map(|_| {
            let mut entries = vec![1, 2, 3];
            let others = sample.thin_out(&mut entries);
            assert_eq!(entries.len() + others.len(), 3);
            entries.len()
        });
        assert_eq!(read.sum::<usize>(), 30);
        assert!(["101%", "-1", "nan", "%"].iter().all(|text| text.parse::<Sample>().is_err()));
    }
}
