// Package spelling says when two stored names are the same name to an SMB client. They may differ
//
//   - in case;
//   - in how their accents and Hangul syllables are composed, which is Unicode's canonical equivalence;
//   - in a stand-in, the private-use character for a byte that Windows cannot spell.
//
// The ranks' state machine uses these rules, so none may ever change. Each is confined
// to the characters of one version of Unicode, and is the same in every later Go.
//
// Locking: everything is safe for concurrent use.
package spelling
