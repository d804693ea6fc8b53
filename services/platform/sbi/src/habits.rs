//! Where Open5GS and free5GC differ from the specifications or from each other.
//!
//! Two more habits need no code: free5GC's UDM gives an auth event no `Location`, so there is none
//! to remove, and both UDMs refuse without a usable `cause`, so the status decides.

use crate::{Response, StatusCode};

/// free5GC's AMF needs `"5g-aka": [{"href": …}]`, and Open5GS's the bare object.
pub fn reads_links_only_as_arrays(user_agent: &str) -> bool {
    user_agent.starts_with("OpenAPI-Generator/")
}

/// Open5GS's UDM refuses every auth event whose `success` is false, a removal included. It takes
/// the same removal with `success` set.
pub fn may_refuse_for_lack_of_success(response: &Response) -> bool {
    response.status == StatusCode::BAD_REQUEST
}

/// Open5GS's UDM answers a wrong AUTS with 401, where no token is at fault.
pub fn may_refuse_an_auts(response: &Response) -> bool {
    response.status == StatusCode::UNAUTHORIZED && !response.challenges_our_token()
}

/// free5GC's NRF says in its answer to a registration whether it wants tokens.
pub(crate) fn nrf_wants_tokens(profile: &serde_json::Value) -> bool {
    profile.pointer("/customInfo/oauth2").is_some_and(|wanted| wanted == true)
}

/// free5GC's NRF leaves `iss` and `aud` empty in its tokens.
pub(crate) fn is_blank_claim(claim: &str) -> bool {
    claim.is_empty()
}
