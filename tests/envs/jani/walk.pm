// Several commands are enabled at once, and x=4 is a deadlock with a state reward.
dtmc

module walk
  x : [0..4] init 1;
  [] x>0 & x<4 -> x/4:(x'=x+1) + 1-x/4:(x'=x-1);
  [] x=1 | x=2 -> (x'=x+1);
  [jump] x=2 -> 0.1:(x'=4) + 0.2:true + 0.7:(x'=0);
  [] x=0 -> true;
endmodule

rewards
  x>0 : x;
  [jump] true : 10;
endrewards
