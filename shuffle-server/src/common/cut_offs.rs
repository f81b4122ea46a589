//! The apps that an operator has cut off. Heartbeats carry them both ways, so they last for as long
//! as any master or server stays up.

use std::collections::HashMap;
use std::time::Duration;

use faro_proto::AppId;

use crate::security::TOKEN_LIFE;

/// Each app with the time at which its last token has expired.
#[derive(Debug, Default)]
pub struct CutOffs(HashMap<AppId, Duration>);

impl CutOffs {
    pub fn add(&mut self, app: AppId, now: Duration) {
        self.0.insert(app, now + TOKEN_LIFE);
    }

    pub fn contains(&self, app: &AppId) -> bool {
        self.0.contains_key(app)
    }

    pub fn sweep(&mut self, now: Duration) {
        self.0.retain(|_, until| now < *until);
    }

    /// The milliseconds that each has left.
    pub fn report(&self, now: Duration) -> HashMap<String, u64> {
        let left = |until: &Duration| until.saturating_sub(now).as_millis() as u64;
        let apps = self.0.iter();
        apps.map(|(app, until)| (app.as_str().to_owned(), left(until)))
            .collect()
    }

    pub fn hear(&mut self, report: &HashMap<String, u64>, now: Duration) {
        for (app, &left_ms) in report {
            if let Ok(app) = app.parse() {
                let left = Duration::from_millis(left_ms).min(TOKEN_LIFE);
                self.0.entry(app).or_insert(now + left);
            }
        }
    }
}
