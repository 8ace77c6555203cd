package smb

import (
	"math"
	"testing"
)

func TestEachCreditIsSpentOnceAndTheWindowIsBounded(t *testing.T) {
	c := newCredits()
	if !c.spend(0, 1) || c.spend(0, 1) || c.spend(1, 1) || c.grant(math.MaxUint16) != maxCredits {
		t.Fatalf("the window is %d to %d", c.start, c.end)
	}
	if !c.spend(2, 16) || c.spend(17, 2) || c.spend(maxCredits, 2) || c.grant(16) != 0 {
		t.Error("an ID that was skipped did not hold the window back")
	}
	if !c.spend(1, 1) || c.grant(100) != 17 {
		t.Errorf("the window is %d to %d", c.start, c.end)
	}
}
