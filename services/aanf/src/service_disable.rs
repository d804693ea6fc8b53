//! Naanf_AKMA_ServiceDisableNotification (TS 29.535 4.2.2.5, TS 33.535 6.8).

use kedge_cluster::{Nf, Turn};
use kedge_sbi::{Deadline, NfType, NotifHosts, Problem, ServiceDisableNotif, Target};

use crate::{
    Aanf,
    context::{AfSubscription, Job},
};

/// An AF has one for each A-KID that it has used. The oldest make room.
const MAX_PER_AF: usize = 8;
const MAX_PER_UE: usize = 64;
const MAX_UNDELIVERED: usize = 2 * MAX_PER_UE;

/// TS 33.535 6.2.1 step 2.
pub(crate) fn subscribe(turn: &mut Turn<Aanf>, new: AfSubscription) {
    let (subscriptions, af) = (&mut turn.context.subscriptions, new.af.canonical());
    let is_same = |old: &AfSubscription| old.af.canonical() == af && old.a_kid == new.a_kid;
    // Asking again soon is not worth a write.
    let halfway = turn.now + new.expires.since(turn.now) / 2;
    if subscriptions.iter().any(|old| is_same(old) && old.notif_uri == new.notif_uri && old.expires > halfway)
    {
        return;
    }
    subscriptions.retain(|old| !is_same(old));
    let own = subscriptions.iter().filter(|old| old.af.canonical() == af).count();
    if own >= MAX_PER_AF || subscriptions.len() >= MAX_PER_UE {
        let oldest = subscriptions.iter().position(|old| old.af.canonical() == af);
        subscriptions.remove(oldest.unwrap_or(0));
    }
    subscriptions.push(new);
}

/// Step 4. Each subscription is notified once, and ends with that.
pub(crate) fn notify_denied_afs(aanf: &Aanf, turn: &mut Turn<Aanf>) {
    let visited: Vec<_> = turn.context.visited().cloned().collect();
    let is_denied = |subscription: &mut AfSubscription| {
        let policy = aanf.config.policy_for(&subscription.af, subscription.through_own_nef);
        policy.is_ok_and(|policy| visited.iter().any(|plmn| policy.denies(plmn)))
    };
    let room = MAX_UNDELIVERED.saturating_sub(turn.jobs().count());
    for subscription in turn.context.subscriptions.extract_if(.., is_denied).take(room).collect::<Vec<_>>() {
        turn.follow_up(
            format!("{} {}", subscription.af.canonical(), subscription.a_kid.as_str()),
            Job::Notify(subscription),
        );
    }
}

/// Step 5.
pub(crate) async fn notify(
    aanf: &Nf<Aanf>,
    subscription: &AfSubscription,
    deadline: Deadline,
) -> Result<(), Problem> {
    let AfSubscription { af, a_kid, notif_uri, through_own_nef, .. } = subscription;
    let notification = ServiceDisableNotif { a_kid: a_kid.clone() };
    if *through_own_nef {
        // This member's NEF does as well as the one that the URI names, which may be gone.
        let call =
            async |nef| aanf.consumer().call(&nef, notification.request(notif_uri.path(), deadline)).await;
        let is_here = aanf.set().has_instance(NfType::Nef);
        let response =
            call(if is_here { Target::any(NfType::Nef) } else { Target::at(NfType::Nef, notif_uri.root()) })
                .await?;
        return response.settled(NfType::Nef, "a notification").map(drop);
    }
    let listed = aanf.config.policy_for(af, false).map_or(&[][..], |policy| &policy.notif_hosts);
    aanf.notifier
        .notify(aanf.identity(), notif_uri, NotifHosts { own: af, listed }, &notification, deadline)
        .await
}
