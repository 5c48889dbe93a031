//! The probability of each value of one byte-sized feature, from a prior and from the values seen.

use super::bytes::PerByte;

/// The weight of the prior, in records.
const PRIOR_WEIGHT: f32 = 3.0;
/// The prior keeps at least this share, so that one unusual cell cannot sink a record in a large table.
const PRIOR_SHARE: f32 = 0.004;
/// A length or an exponent also counts for its neighbours, by these weights at a distance of 0, 1, 2 and so on.
const SPREAD: [f32; 7] = [0.5, 0.1, 0.06, 0.04, 0.025, 0.015, 0.01];

/// A weight for every value.
pub type Prior = PerByte<f32>;

pub struct Tally([f32; 256]);

impl Default for Tally {
    fn default() -> Self {
        Self([0.0; 256])
    }
}

impl Tally {
    pub fn add(&mut self, value: u8) {
        if let Some(count) = self.0.get_mut(usize::from(value)) {
            *count += 1.0;
        }
    }

    /// The odds for a feature with a few unrelated values.
    pub fn odds_among(self, prior: &[f32]) -> Odds {
        Odds::new(&self.0, prior, 1.0)
    }

    /// The odds for a feature whose neighbouring values are alike, except for 0.
    pub fn smoothed_odds(self, prior: &Prior) -> Odds {
        let mut smoothed = [0.0; 256];
        smoothed[0] = self.0[0];
        for (value, &count) in self.0.iter().enumerate().skip(1).filter(|&(_, &count)| count > 0.0) {
            let near = smoothed.iter_mut().enumerate().skip(value.saturating_sub(SPREAD.len() - 1).max(1));
            let shares = near.map_while(|(other, weight)| Some((weight, SPREAD.get(other.abs_diff(value))?)));
            for (weight, share) in shares {
                *weight += share * count;
            }
        }
        Odds::new(&smoothed, &prior.0, SPREAD[0])
    }
}

/// For each value, the log2 of its chance: as learned, and as if one record with that value had not been seen.
pub struct Odds(Vec<(f32, f32)>);

impl Odds {
    /// A record adds `own_share` to the weight of its value, or 1 if that is 0.
    fn new(weights: &[f32], priors: &[f32], own_share: f32) -> Self {
        let seen: f32 = weights.iter().take(priors.len()).sum();
        let prior_total: f32 = priors.iter().sum();
        let prior_weight = PRIOR_WEIGHT + PRIOR_SHARE * seen;
        let odds = |(value, (&weight, &prior)): (usize, (&f32, &f32))| {
            let bits = |weight: f32, seen: f32| {
                ((weight.max(0.0) + prior_weight * prior / prior_total) / (seen.max(0.0) + prior_weight)).log2()
            };
            let learned = bits(weight, seen);
            let own = if value == 0 { 1.0 } else { own_share };
            (learned, if weight > 0.0 { bits(weight - own, seen - 1.0) } else { learned })
        };
        Self(weights.iter().zip(priors).enumerate().map(odds).collect())
    }

    #[inline]
    pub fn bits(&self, value: u8, is_own: bool) -> f32 {
        self.0
            .get(usize::from(value))
            .map_or(f32::NEG_INFINITY, |&(learned, without_own)| if is_own { without_own } else { learned })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_seen_once_does_not_vouch_for_itself() {
        let mut tally = Tally::default();
        tally.add(1);
        let odds = tally.odds_among(&[0.75, 0.25]);
        assert!(odds.bits(1, false) > -2.0);
        assert_eq!(odds.bits(1, true), -2.0);
    }
}
