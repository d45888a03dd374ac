* How many tables, chairs and shelves earn the most?
NAME          WORKSHOP
OBJSENSE
    MAX
ROWS
 N  profit
 L  timber
 L  hours
 G  seating
COLUMNS
    tables    profit            70.0   timber             6.0
    tables    hours              3.0   seating           -2.0
    chairs    profit            25.0   timber             2.0
    chairs    hours              2.0   seating            1.0
    shelves   profit            30.0   timber             3.0
    shelves   hours              1.0
RHS
    RHS       timber           240.0   hours            140.0
    RHS       profit           500.0
BOUNDS
 UP BND       shelves           30.0
ENDATA
