package account

import (
	"fmt"
	"testing"
	"time"
)

func TestALogoutIsForgottenOnlyWithItsStampOrLongAfterItExpires(t *testing.T) {
	now := time.Now()
	l := Login{User: User{Admin: true}}
	l.StampWebSessions()
	stamp := l.Web.Stamp
	expired, first := WebSession{"expired", now.Add(-48 * time.Hour).Unix()}, WebSession{"first", now.Unix()}
	l.LogOut(expired, now)
	l.LogOut(first, now)
	if l.LoggedOut(expired) || l.Web.Stamp != stamp {
		t.Errorf("it keeps %+v", l.Web)
	}
	for i := range 3 * maxLoggedOut {
		l.LogOut(WebSession{fmt.Sprint(i), now.Unix()}, now)
		if len(l.Web.LoggedOut) > maxLoggedOut || l.Web.Stamp == stamp && !l.LoggedOut(first) {
			t.Fatalf("after %d more it keeps %+v", i, l.Web)
		}
	}
}
