package nfs

import "github.com/nasd-project/nasd/exports/vfs"

// NFS has no open directory in which to keep a listing's horizon, so the cookies carry it. They do
// so only once the directory has grown under the listing, which the cookie verifier shows. Until
// then an entry has the same small cookie in every listing.
//
// The verifier itself could hold the horizon. But clients keep one for each directory, not for each
// listing, and cache pages by cookie, so a new listing could end at an old one's horizon. As it
// is, what follows a cookie never depends on the verifier.

// A cookie with a horizon is bounded, then the horizon, then the entry's own cookie. Its top bit
// is clear, since clients keep it in a signed offset.
const (
	fieldBits = 31
	maxField  = 1<<fieldBits - 1
	bounded   = 1 << (2 * fieldBits)
)

// bookmark is what a client's cookie says.
type bookmark struct {
	after   vfs.Cookie
	horizon vfs.Horizon
}

func bookmarkOf(cookie uint64) bookmark {
	if cookie/bounded != 1 {
		return bookmark{after: vfs.Cookie(cookie)}
	}
	return bookmark{vfs.Cookie(cookie & maxField), vfs.Horizon(cookie >> fieldBits & maxField)}
}

// cookie leaves out a horizon that does not fit.
func (b bookmark) cookie() uint64 {
	if b.horizon == 0 || b.horizon > maxField {
		return uint64(b.after)
	}
	return bounded | uint64(b.horizon)<<fieldBits | uint64(b.after)
}

// cookieVerifier is the horizon that a directory had when a page was read. It is shifted,
// so that one from elsewhere is unlikely to pass for it.
type cookieVerifier uint64

func verifierOf(h vfs.Horizon) cookieVerifier { return cookieVerifier(h) << fieldBits }

// predates reports whether v was given out before the directory grew to a horizon.
func (v cookieVerifier) predates(h vfs.Horizon) bool {
	return v != 0 && v&maxField == 0 && v < verifierOf(h)
}
