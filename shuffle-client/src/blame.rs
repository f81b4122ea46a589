//! Which servers to name when data is missing.

use faro_proto::wire::pb;

/// The servers that may have had some missing data.
pub(crate) struct Candidates<S> {
    /// Those that should have it.
    pub(crate) holders: Vec<S>,
    /// The known holders that have failed.
    pub(crate) failed_holders: Vec<S>,
    /// The servers that a writer may have moved to, and that have failed.
    pub(crate) failed_stand_ins: Vec<S>,
}

impl<S> Candidates<S> {
    /// The known holders that have failed. If none has, the data was either on a stand-in that was
    /// lost before its next heartbeat, or on a server that should have it and has lost it. Nobody
    /// can tell, so both are blamed. A stand-in that was drained has lost nothing.
    pub(crate) fn blame(self, locations: &pb::Locations, id: impl Fn(&S) -> u64) -> Vec<S> {
        if !self.failed_holders.is_empty() {
            return self.failed_holders;
        }
        let was_drained = |it: &S| locations.server(id(it)).is_some_and(|info| info.gone);
        let stand_ins = (self.failed_stand_ins.into_iter()).filter(|it| !was_drained(it));
        stand_ins.chain(self.holders).collect()
    }
}
