//! When a request that failed is tried again.

use std::time::Duration;

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
/// A request gets this many tries, or this much time, before the bucket itself is probed. Throttled tries are not
/// counted.
const TRIES: u32 = 8;
const TIME_FOR_TRIES: Duration = Duration::from_secs(20);
/// How long a bucket that has answered before is waited for.
const LONGEST_OUTAGE: Duration = Duration::from_secs(45);

/// Whether the bucket as a whole answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Up,
    Down,
    NeverReached,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Next {
    Wait(Duration),
    /// The request fails while the bucket answers others.
    GiveUpRequest,
    GiveUpBucket,
}

/// The failures of one request so far.
pub struct Retries {
    tries: u32,
    pause: Duration,
    /// When the count of tries was last reset.
    counted_from: Duration,
    /// The result of the last probe.
    health: Option<Health>,
}

impl Retries {
    pub fn new() -> Self {
        Self { tries: 0, pause: FIRST_PAUSE, counted_from: Duration::ZERO, health: None }
    }

    /// What follows a failure, `elapsed` after the first try began. `probe` is called once the tries are used up.
    pub fn after_failure(&mut self, elapsed: Duration, is_throttled: bool, probe: impl FnOnce() -> Health) -> Next {
        self.tries += u32::from(!is_throttled);
        if self.tries >= TRIES || elapsed.saturating_sub(self.counted_from) > TIME_FOR_TRIES {
            let health = probe();
            match (self.health.replace(health), health) {
                (_, Health::NeverReached) => return Next::GiveUpBucket,
                (_, Health::Down) if elapsed > LONGEST_OUTAGE => return Next::GiveUpBucket,
                (Some(Health::Up), Health::Up) => return Next::GiveUpRequest,
                // The outage is over, and the failures so far say nothing about this request.
                (Some(Health::Down), Health::Up) => {
                    *self = Self { counted_from: elapsed, health: Some(health), ..Self::new() }
                }
                // An outage may have ended between the failure and the probe.
                (None, Health::Up) => return Next::Wait(FIRST_PAUSE),
                _ => {}
            }
        }
        let pause = self.pause;
        self.pause = LONGEST_PAUSE.min(2 * pause);
        // Jitter keeps threads that were refused together from coming back together.
        Next::Wait(pause.mul_f64(0.5 + f64::from(elapsed.subsec_micros() % 1000) / 2000.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays a request whose tries each take `each` seconds. Gives how it ends (`None` for success), when, and after how many.
    fn play(each: f64, succeeds: impl Fn(f64) -> bool, health: impl Fn(f64) -> Health) -> (Option<Next>, f64, u32) {
        let mut retries = Retries::new();
        let mut now = 0.0;
        for tries in 1.. {
            if succeeds(now) {
                return (None, now, tries);
            }
            now += each;
            match retries.after_failure(Duration::from_secs_f64(now), false, || health(now)) {
                Next::Wait(pause) => now += pause.as_secs_f64(),
                end => return (Some(end), now, tries),
            }
        }
        unreachable!()
    }

    #[test]
    fn an_outage_of_any_length_up_to_45_seconds_is_outlasted() {
        for each in [0.001, 1.0, 10.0, 60.0] {
            for end in (0..=450).map(|tenths| f64::from(tenths) / 10.0) {
                let health = |now| if now >= end { Health::Up } else { Health::Down };
                assert_eq!(play(each, |now| now >= end, health).0, None, "{each} {end}");
            }
        }
    }

    #[test]
    fn a_bucket_that_stays_away_is_given_up_and_one_never_reached_soon() {
        let (end, when, _) = play(0.001, |_| false, |_| Health::Down);
        assert!(end == Some(Next::GiveUpBucket) && (45.0..49.0).contains(&when), "{when}");
        let (end, when, _) = play(0.001, |_| false, |_| Health::NeverReached);
        assert!(end == Some(Next::GiveUpBucket) && when < 7.0, "{when}");
    }

    #[test]
    fn a_request_that_fails_by_itself_does_not_wait_for_the_bucket() {
        let (end, when, tries) = play(0.001, |_| false, |_| Health::Up);
        assert!(end == Some(Next::GiveUpRequest) && when < 7.0 && tries == 9, "{when} {tries}");
        let comes_and_goes = |now: f64| if now % 7.0 < 3.0 { Health::Up } else { Health::Down };
        assert!(play(0.5, |_| false, comes_and_goes).1 < 60.0);
    }
}
